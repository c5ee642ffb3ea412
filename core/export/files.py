"""The files of one source's encoder: what is common to all schemes, around a `CSource`."""

import re
from dataclasses import dataclass
from decimal import Decimal

from ewcg.errors import InputError
from ewcg.export import c
from ewcg.export.readings import NO_READING, steps_of
from ewcg.formats.packet_lines import line_name
from ewcg.formats.tables.timing import SECOND
from ewcg.hooks.plugin import blame
from ewcg.runtime.codec import Codec

_NEAR_FLASH = 60_000


@dataclass(frozen=True)
class Exported:
    """Each file's text by its name, and the bytes that the encoder needs on an 8-bit AVR."""

    prefix: str
    files: dict[str, str]
    table_bytes: int
    flash_bytes: int
    ram_bytes: int


def export(codec: Codec, device: int, prefix: str | None = None) -> Exported:
    """Return a device's sender. All its public names start with `prefix`."""
    if prefix is not None and not re.fullmatch(r"[A-Za-z]\w{0,39}", prefix, re.ASCII):
        raise InputError("a prefix is up to 40 letters, digits and _, and starts with a letter")
    if prefix is not None and prefix.lower() == "example":
        raise InputError("the prefix `example` is taken by the example")
    (axis,), scheme = codec.rule.devices[device].reads, codec.parts[0].scheme
    prefix = prefix or c.identifier(codec.rule.sources.names, axis)
    with blame(codec.link or scheme):
        source = codec.link.export(device) if codec.link else scheme.export(axis)
    alphabet = codec.rule.sources.alphabets[axis]
    steps, name = steps_of(alphabet), c.literal(alphabet.name)
    most = steps.least + len(alphabet.values) - 2 * alphabet.overflow - 1
    meaning = steps.meaning + ["For a missing reading, give @_NO_READING."] * alphabet.missing
    if (timing := codec.timing) and codec.link and codec.link.has_rows:
        every, offset = (Decimal(micros) / SECOND for micros in (timing.every, timing.offset))
        meaning.append(f"A `row` is (the seconds since 1970 in UTC - {offset}) / {every}, rounded.")
    defines = [
        f"#define @_MIN_STEPS ({steps.least}L)",
        f"#define @_MAX_STEPS ({most}L)",
        c.defines({"@_NO_READING": -(2**31), "@_HAS_GAPS": alphabet.missing}),
    ]
    size = sum(table.size * c.entry_size(table) for table in source.tables.values())
    far = '#ifdef __AVR__\n#error "These tables pass the 64 KB that an AVR reads here"\n#endif\n'
    files = {
        f"{prefix}.h": c.template(
            "header.h",
            name=name,
            fingerprint=codec.fingerprint.hex(),
            readings="\n".join(f" * {line}" for line in meaning),
            defines="\n".join(defines),
            header=source.header,
        ),
        f"{prefix}.c": c.template(
            "source.c",
            constants=c.defines({"HAS_OVERFLOW": alphabet.overflow, **source.constants}),
            tables=far * (size > _NEAR_FLASH)
            + "\n\n".join(c.table(*entry) for entry in source.tables.items()),
            body=source.body.rstrip(),
        ),
        "example.c": c.template(
            "example.c",
            name=name,
            label=c.literal(line_name(alphabet.name)),
            missing=c.listed(map(c.literal, NO_READING), 4),
            parse=steps.parse,
            example=source.example,
        ),
    }
    named = {file: text.replace("@", prefix) for file, text in files.items()}
    return Exported(prefix, named, size, size + source.code_bytes, source.ram)
