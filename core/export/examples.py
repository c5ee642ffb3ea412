"""The two programs that show an exported sender at work: one for a desktop, one for an Arduino."""

import re
from collections.abc import Sequence

from ewcg.export import c
from ewcg.export.readings import Reading
from ewcg.formats.packet_lines import line_name
from ewcg.formats.tables.timing import SECOND
from ewcg.hooks.firmware import CSource
from ewcg.model.rule import Device
from ewcg.runtime.codec import Codec

_YEAR_2026 = 1_767_225_600  # In seconds since 1970. The sketch's stand-in for a clock starts here.
_NO_SKETCH = "static void start() {}\n\nvoid loop() {} /* The header says what to call. */\n"


def any_may_lack(codec: Codec) -> bool:
    """Say whether every source may report a missing reading, whatever its declaration says.

    That is so under a link that does not number its rows, such as `live`.
    """
    return codec.link is not None and not codec.link.has_rows


def desktop_example(
    codec: Codec, devices: Sequence[Device], readings: Sequence[Reading], main: str, grouped: bool
) -> str:
    """Return the text of example.c, a desktop program that runs the sender on logged readings.

    `main` is the link's C for the main function. If `grouped`, one program serves several devices,
    and its first argument selects one.
    """
    form, names = codec.form, codec.rule.sources.names
    words = [
        f"static const word words_{i}[] = {{\n"
        + c.listed([*(f"{{{c.literal(t)}, {steps}}}" for t, steps in own.words), "{NULL, 0}"], 4)
        + "\n};\n"
        for i, own in enumerate(readings)
    ]
    sensors = [
        f"{{words_{i}, {own.steps_of or 'NULL'}, {int(own.missing or any_may_lack(codec))}}}"
        for i, own in enumerate(readings)
    ]
    columns = ["{" + ", ".join(c.literal(names[k]) for k in own.reads) + "}" for own in devices]
    if grouped:
        takes_arguments = not re.search(r"\bmain\s*\(\s*(void)?\s*\)", main)
        main = re.sub(r"\bint\s+main\s*\(", "static int run(", main) + c.template(
            "member-main.c", last=len(devices) - 1, arguments="argc - 1, argv + 1" * takes_arguments
        )
    return c.template(
        "example.c",
        words="\n".join(words),
        sensors=c.listed(sensors, 4),
        columns=c.listed(columns, 4),
        labels=c.listed((c.literal(line_name(own.name)) for own in devices), 4),
        comment=c.literal(form.comment or ""),
        delimiter=c.literal(form.delimiter or ";"),
        decimal=form.decimal or ".",
        thousands={",": "'.'", ".": "','", None: "0"}[form.decimal],
        blank=int(readings[0].missing and not readings[1:]),
        example=main,
    )


def arduino_sketch(
    codec: Codec, device: Device, readings: Sequence[Reading], source: CSource, grouped: bool
) -> str:
    """Return the text of an Arduino sketch that reads a device's sensors and runs its sender.

    `source` is the link's C, which supplies the sketch's `start` and `loop`. `grouped` says that
    one program serves a group of devices.
    """
    lines = []
    for i, own in enumerate(readings):
        target = f"(*steps)[{i}]" if readings[1:] else "*steps"
        value = f"{own.steps_of}(analogRead(A0))" if own.steps_of else "0"
        name = c.literal(codec.rule.sources.names[device.reads[i]])
        unit = "in the problem's unit" if own.steps_of else "as its place in the list of values"
        lines.append(f"    {target} = {value}; /* {name}, {unit} */")
    identity = f"static const char name[] = {c.literal(line_name(device.name))};\n"
    if grouped:
        identity += "static const uint32_t member = 0; /* Read both from an EEPROM, say. */\n"
    row = "unix_seconds() / 60; /* One row a minute */"
    if codec.timing and codec.link is not None and codec.link.has_rows:
        half = c.number(codec.timing.every // (2 * SECOND))
        row = f"@_row_of(unix_seconds() - {half}); /* So a row begins at its slot's own time. */"
    return c.template(
        "sketch.ino",
        device=identity,
        now=_YEAR_2026,
        read="\n".join(lines),
        row=row,
        sketch=source.sketch or _NO_SKETCH,
        select="    @_select(member);\n" * grouped,
    )
