"""Generating the C files of a device's sender, from the link's own C and the shared templates."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.errors import InputError
from ewcg.export import c
from ewcg.export.examples import any_may_lack, arduino_sketch, desktop_example
from ewcg.export.group import differing, merged
from ewcg.export.program import own_part
from ewcg.export.readings import Reading, describe, description_key
from ewcg.export.rows import row_functions
from ewcg.hooks.firmware import CSource
from ewcg.hooks.plugin import blame
from ewcg.model.rule import Device, Rule
from ewcg.runtime.codec import Codec

AVR_TABLE_BYTES = 60_000  # The tables must lie in the first 64 KB of an AVR's flash.
_TOO_LARGE = '#ifdef __AVR__\n#error "These tables pass the 64 KB that an AVR reads here"\n#endif\n'
_GROUP_CODE_BYTES, _GROUP_RAM_BYTES = 120, 24
_MANIFESTS = ("library.properties", "library.json", "CMakeLists.txt", "zephyr/module.yml")


@dataclass(frozen=True)
class Exported:
    """The files of an exported sender, and the memory that it needs on an 8-bit AVR.

    `files` maps each C file's name to its text. `library` does the same for the manifests and the
    sketch that make their folder a library. `members` lists a group's devices in the order of their
    numbers.
    """

    prefix: str
    files: dict[str, str]
    library: dict[str, str]
    members: tuple[str, ...]
    table_bytes: int
    flash_bytes: int
    ram_bytes: int


def export(codec: Codec, device: int, prefix: str | None = None) -> Exported:
    """Return the C files of one device's sender. All its public names start with `prefix`."""
    rule = codec.rule
    names = [own.name for own in (*rule.devices, *rule.held)]
    own = rule.devices[device]
    if own.name in rule.sources.names:  # The default prefixes count the sources.
        names = [*rule.sources.names, *(name for name in names if name not in rule.sources.names)]
    default = c.identifier(names, names.index(own.name))
    return _export(codec, [device], own.name, default if prefix is None else prefix, False)


def export_named(codec: Codec, name: str, prefix: str | None = None) -> Exported:
    """Return the C files of the sender for the device, or the group of devices, called `name`.

    A group gets one sender that serves all its members.
    """
    rule = codec.rule
    members = _members(rule, name)
    if not members:
        return export(codec, rule.device(name), prefix)
    names = [*rule.sources.names, name]
    default = c.identifier(names, len(names) - 1)
    return _export(codec, members, name, default if prefix is None else prefix, True)


def _members(rule: Rule, name: str) -> list[int]:
    """Return the devices of a key in `[devices]`, or those that read a group's sources.

    For any other name, return none.
    """
    if any(own.name == name for own in rule.devices):
        return []
    if name not in rule.sources.groups:
        return [number for number, own in enumerate(rule.devices) if name and own.group == name]
    reader = {rule.sources.names[k]: d for d, own in enumerate(rule.devices) for k in own.reads}
    columns = [column for column in rule.sources.groups[name] if column in reader]
    if not columns:
        raise InputError(f"{name} is side information: the receiver holds it, and it sends nothing")
    return list(dict.fromkeys(reader[column] for column in columns))


def _export(codec: Codec, numbers: list[int], name: str, prefix: str, grouped: bool) -> Exported:
    """Return the files of one sender that serves the devices `numbers`, with its memory needs."""
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", prefix, re.ASCII):
        raise InputError("a prefix is up to 40 letters, digits and _, and starts with a letter")
    if prefix.lower() == "example":
        raise InputError("the prefix `example` is taken by the example")
    devices = [codec.rule.devices[number] for number in numbers]
    names, readings = [own.name for own in devices], _readings(codec, devices)
    sender = merged([_sender(codec, number) for number in numbers], names)
    parts = [
        _steps(codec, devices[0], readings),
        merged([own_part(own) for own in devices], names),
        sender,
    ]
    if codec.timing and codec.link and codec.link.has_rows:
        parts.insert(1, row_functions(codec.timing))
    tables = {key: table for part in parts for key, table in part.tables.items()}
    table_bytes = sum(map(c.table_bytes, tables.values()))
    headers = [part.header for part in parts]
    if grouped:
        listed = "\n".join(f" *   {k} is {c.literal(own)}" for k, own in enumerate(names))
        headers.insert(0, c.template("member.h", names=listed, count=len(names)))
    header = {
        "name": f"the {'group' if grouped else 'source'} {c.literal(name)}",
        "fingerprint": codec.fingerprint.hex(),
        "readings": len(readings),
        "sources": len(devices[0].sends),
        "parts": "\n".join(headers),
    }
    body = {
        "constants": c.defines({k: v for part in parts for k, v in part.constants.items()}),
        "tables": _TOO_LARGE * (table_bytes > AVR_TABLE_BYTES)
        + "\n\n".join(c.table(*entry) for entry in tables.items()),
        "member": c.template("member.c") if grouped else "#define SELECTED 1\n",
        "reading": "steps[i]" if readings[1:] else "steps",
        "body": "\n".join(part.body for part in parts if part.body).rstrip(),
    }
    digest = f"0x{zlib.crc32(ascii((header, body)).encode()):08X}UL"
    files = {
        f"{prefix}.h": c.template("header.h", digest=digest, **header),
        f"{prefix}.c": c.template("source.c", digest=digest, **body),
        "example.c": desktop_example(codec, devices, readings, sender.example, grouped),
    }
    library = {
        path: c.template(path.rpartition("/")[2], fingerprint=codec.fingerprint.hex())
        for path in _MANIFESTS
    }
    library[f"examples/{prefix}_demo/{prefix}_demo.ino"] = arduino_sketch(
        codec, devices[0], readings, sender, grouped
    )
    return Exported(
        prefix,
        {path: text.replace("@", prefix) for path, text in files.items()},
        {path: text.replace("@", prefix) for path, text in library.items()},
        tuple(names) if grouped else (),
        table_bytes,
        table_bytes + sum(part.code_bytes for part in parts) + _GROUP_CODE_BYTES * grouped,
        sum(part.ram for part in parts) + _GROUP_RAM_BYTES * grouped,
    )


def _sender(codec: Codec, device: int) -> CSource:
    """Return the link's C for a device or, if there is no link, the scheme's own."""
    scheme, sends = codec.parts[0].scheme, codec.rule.devices[device].sends
    with blame(codec.link or scheme):
        if codec.link:
            return codec.link.export(device)
        if codec.parts[1:] or sends[1:]:
            raise InputError("this codebook sends whole messages. Design one with --packet-bytes")
        return scheme.export(sends[0])


def _readings(codec: Codec, devices: Sequence[Device]) -> list[Reading]:
    """Return how the C takes each of a device's readings.

    Raise `Unsuitable` unless that is the same for all the `devices`.
    """
    each = [[codec.rule.sources.alphabets[k] for k in own.reads] for own in devices]
    keys = [[description_key(alphabet, codec.form) for alphabet in own] for own in each]
    for device, key in zip(devices, keys, strict=True):
        if key != keys[0]:
            raise differing(devices[0].name, device.name, "their values, gaps or markers")
    several = len(each[0]) > 1
    return [describe(alphabet, codec.form, f"_{i}" * several) for i, alphabet in enumerate(each[0])]


def _steps(codec: Codec, device: Device, readings: Sequence[Reading]) -> CSource:
    """Return the C type that holds a device's readings as integers, and tables of their ranges."""
    header = f"{readings[0].header}\ntypedef int32_t @_steps;\n"
    if readings[1:]:
        names = (c.literal(codec.rule.sources.names[k]) for k in device.reads)
        each = zip(names, readings, strict=True)
        header = "".join(
            f"/* Reading {i}, such as {name}. */\n{own.header}\n"
            for i, (name, own) in enumerate(each)
        )
        header += "typedef int32_t @_steps[@_READINGS];\n"
    tables = {
        "READING_LOW": np.array([own.least for own in readings]),
        "READING_HIGH": np.array([own.most for own in readings]),
        "READING_OVERFLOW": np.array([int(own.overflow) for own in readings]),
        "READING_GAPS": np.array([int(own.missing or any_may_lack(codec)) for own in readings]),
    }
    constants = {"HAS_OVERFLOW": readings[0].overflow}
    return CSource(header, "", "", constants, tables, ram=0, code_bytes=0)
