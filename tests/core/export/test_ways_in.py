"""A cell and a time mean the same on every way in: a file, standard input, `push` and the C."""

import io
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import firmware
import numpy as np
import pytest

import ewcg
from ewcg.export import c
from ewcg.export.rows import row_functions
from ewcg.formats.tables.timing import DAY, HOUR, SECOND, Timing

pytestmark = [
    pytest.mark.skipif(firmware.lacking("cc"), reason="needs cc"),
    pytest.mark.filterwarnings("ignore::ewcg.EwcgWarning"),
]
CROSS = firmware.lacking("avr-gcc", "simavr")
GRID = {"min": -200, "max": 2000, "step": 0.5}
# Each case has a source, the table's options, cells, and the values that the cells stand for.
CASES = {
    "markers": (
        GRID,
        {"markers": [-127, "t=85", "other=3", "broken"]},
        ["1.24", "-127", "-127.0", "-126.9", "85", "85.1", "3", "broken", "unavailable", "NaN"],
        [1, None, None, -127, None, 85, 3, None, None, None],
    ),
    "a decimal comma": (
        GRID,
        {"decimal": "comma", "delimiter": ";", "markers": ["-99,9"]},
        ["1.234", "1,234", "-0,25", "1.234,75", ",5", "-99,9", "-99,90", "1e2", '"7,5"'],
        [1234, 1, 0, 1235, 0.5, None, None, 100, 7.5],
    ),
    "a decimal point": (
        GRID,
        {"decimal": "point", "delimiter": ";"},
        ["1.234", "1,234", "1,234.25", "-9999"],
        [1, 1234, 1234.5, None],
    ),
    "a list of numbers": ([2.5, -1, 0.1], {"markers": [7]}, ["2.50", "7", ".1"], [2.5, None, 0.1]),
    "booleans": ([False, True], {}, ["on", "OFF", "1", "unknown"], [True, False, True, None]),
    "text": (["a", 'b"'], {"markers": ["x"]}, ["a", '"b"""', "x"], ["a", 'b"', None]),
}


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def export(cli, book, source):
    book.save("b")
    assert cli("export", "b", "--source", source, "-o", "c").status == 0
    return firmware.example(Path("c").resolve())


@pytest.mark.parametrize("case", CASES)
def test_every_way_in_reads_a_cell_as_a_file_does(case, cli, monkeypatch):
    source, options, cells, values = CASES[case]
    samples, table = {"t": [values[0]] * 2}, {**options, "comment": "//"}
    problem = ewcg.Problem({"t": source}, "t", samples=samples, gaps="t", table=table)
    book = ewcg.design(problem, scheme="formula", packet_bytes=30)
    text = "\n".join(["t", cells[0], "// A comment", *cells[1:]]) + "\n"
    Path("log.csv").write_text(text)
    expected = book.encode("t", "log.csv")
    assert book.decode([expected]).tolist() == values

    sender = book.sender("t")
    for cell in cells:
        sender.push(cell[1:-1].replace('""', '"') if cell[0] == '"' else cell)
    sender.flush()
    assert "".join(f"t {packet.hex()}\n" for packet in sender.outbox()).encode() == expected
    assert firmware.call(export(cli, book, "t"), text=text).stdout.encode() == expected
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Pipe(text.encode())))
    assert cli("encode", "b", "-", "--source", "t", "-o", "lines").status == 0
    assert Path("lines").read_bytes() == expected


def test_a_marker_is_a_missing_reading_for_a_live_sender_that_has_no_gaps(cli):
    table = {"markers": [-127]}
    problem = ewcg.Problem({"t": GRID}, "t < 0", samples={"t": [1, -1]}, table=table)
    book = ewcg.design(problem, live=True)
    sender, receiver, values, lines = book.sender("t"), book.receiver(), [], ""
    for reading in (5, -127, -5):
        sender.push(reading)
        (packet,) = sender.outbox()
        receiver.receive("t", packet)
        values, lines = [*values, receiver.value], f"{lines}t {packet.hex()}\n"
    assert values == [False, None, True]
    assert firmware.call(export(cli, book, "t"), text="5\n-127\n-5\n").stdout == lines


def test_the_example_refuses_what_it_could_misread(cli):
    sources = {"t": {"min": 0, "max": 2000, "overflow": True}}
    problem = ewcg.Problem(sources, "t", samples={"t": [1, 2]}, table={"markers": [7]})
    program = export(cli, ewcg.design(problem, scheme="formula", packet_bytes=11), "t")
    for cell in ("1,234", "1.5", "7", "20 K", "NA"):
        done = subprocess.run([program], input=cell, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (2, "") and done.stderr.startswith("line 1: ")


ON_AN_AVR = """
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include "ewcg_t.h"
static const double readings[] = {READINGS};
static void put(char c) { UCSR0B = 1 << TXEN0; UDR0 = c; __builtin_avr_delay_cycles(400); }
static void show(uint32_t n) {
    for (int i = 28; i >= 0; i -= 4) put("0123456789abcdef"[n >> i & 15]);
    put(';'); put('\\n');
}
int main(void) {
    for (unsigned i = 0; i < sizeof readings / sizeof *readings; i++)
        show((uint32_t)ewcg_t_steps_of(readings[i]));
    show(ewcg_t_row_of(1800)); show(ewcg_t_row_of(1801)); show(ewcg_t_row_of(4000000000UL));
    cli(); sleep_enable(); sleep_cpu();
}
"""


@pytest.mark.skipif(CROSS, reason=f"needs {', '.join(CROSS)}")
def test_an_avr_rounds_decimal_halves_and_times_as_python_does(cli):
    log = {"time": ["2024-01-01 00:00", "2024-01-01 01:00"], "t": [1, 2]}
    source, time = {"min": -40, "max": 125, "step": 0.1}, {"column": "time", "every": "1h"}
    problem = ewcg.Problem({"t": source}, "t", samples=log, time=time, table={"markers": [-0.3]})
    ewcg.design(problem, scheme="formula", packet_bytes=11).save("b")
    assert cli("export", "b", "--source", "t", "-o", ".").status == 0
    hundredths = [n + more for n in range(-3995, 12500, 170) for more in (-1, 0)]
    readings = ", ".join([*(str(Decimal(n) / 100) for n in hundredths), "-0.3", "126"])
    Path("main.c").write_text(ON_AN_AVR.replace("READINGS", readings))
    firmware.call(*firmware.AVR, "main.c", "ewcg_t.c", "example.c", "-o", "avr.elf")
    done = firmware.call("simavr", "-m", "atmega328p", "-f", "16000000", "avr.elf")
    found = [int(n, 16) for n in re.findall("([0-9a-f]{8});", done.stdout + done.stderr)]
    steps = [(n + 5) // 10 % 2**32 for n in hundredths]
    assert found == [*steps, 2**31, 2**31 + 1, 0, 1, 1_111_111]


TIMINGS = [
    Timing(HOUR),
    Timing(250_000, 125_000),
    Timing(HOUR).in_zone(ZoneInfo("Asia/Kolkata")),
    Timing(DAY, 6 * HOUR).in_zone(ZoneInfo("America/New_York")),
    Timing(2 * HOUR).in_zone(ZoneInfo("Australia/Lord_Howe")),
]
ROWS = """
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#define IN_FLASH
#define FETCH(place, size) (place)
PARTS
int main(void) {
    long long time;
    while (scanf("%lld", &time) == 1)
        printf("%lu ", (unsigned long)FUNCTION(time));
}
"""


@pytest.mark.parametrize("timing", TIMINGS, ids=["1h", "250ms", "Kolkata", "New York", "Lord Howe"])
def test_the_row_of_a_time_is_its_slot(timing, tmp_path):
    source, unit = row_functions(timing), SECOND if timing.every > SECOND else 1000
    tables = [c.table(*entry) for entry in source.tables.items()]
    parts = "\n".join([source.header, c.defines(source.constants), *tables, source.body])
    text = ROWS.replace("PARTS", parts).replace(
        "FUNCTION", "@_row_of" + "_millis" * (unit < SECOND)
    )
    (tmp_path / "rows.c").write_text(text.replace("@", "x"))
    drawn = np.random.default_rng(0).integers(-(10**8), 2**32, 300) * SECOND
    centers = np.concatenate([drawn, [moment for moment, _ in timing.changes]]).astype(np.int64)
    centers = np.concatenate([centers, timing.moments(timing.slots(centers)) + timing.every // 2])
    times = (centers[:, None] // unit + np.arange(-1, 3)).ravel()
    printed = firmware.call(firmware.example(tmp_path), text=" ".join(map(str, times))).stdout
    assert list(map(int, printed.split())) == (timing.slots(times * unit) % 2**32).tolist()
