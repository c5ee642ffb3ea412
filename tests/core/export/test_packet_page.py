"""The format's page is enough to decode a packet, and all C in the manual compiles and works."""

import csv
import io
import re
import runpy
import shlex
import shutil
import sys
import time
from bisect import bisect_right
from itertools import accumulate
from pathlib import Path

import firmware
import numpy as np
import pytest
from common import DATA, ROOT

import ewcg
from ewcg.formats.codebook import unpack_tree

PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


def decode_from_the_page(packets, source, classes, packet):
    state, value = packets["key"], 0
    for byte in [*packet[1:], 0, 0]:
        state = ((state ^ state // 2**16) * 0x2C1B3C6D + 1) % 2**32
        value = ((value ^ byte) * (state // 2**24 | 1) + state // 2**16) % 256
        value ^= value // 16
    assert value == packet[0]
    rest = list(packet[1:]) + [0] * 99
    code, width, rest = int.from_bytes(rest[:4]), 2**32 - 1, rest[4:]

    def symbol(frequencies):
        nonlocal code, width
        unit, starts = width // 2**15, [0, *accumulate(frequencies)]
        found = bisect_right(starts, code // unit) - 1
        code, width = code - unit * starts[found], unit * frequencies[found]
        while width < 2**24:
            code, width = code * 256 + rest.pop(0), width * 256
        return found

    def bits(count):
        return sum(symbol([2**14, 2**14]) << place for place in reversed(range(count)))

    def step(size):
        extra = max(size // 2 - 1, 0)
        return (size - 2 * extra) * 2**extra, extra

    row = packets["origin"] + bits(16 if not bits(1) else 22 if not bits(1) else 32)
    last, context, pace, found = source["usual"], 0, 0, []
    while len(found) < packets["rows"] and (
        token := symbol(source["frequencies"][context].tolist())
    ):
        if token == 1:
            found, context = [*found, None], 1
            continue
        label = bits((classes - 1).bit_length()) if token == 2 else last
        if token > 3:
            least, extra = step(token // 2 - 1)
            label += (least + bits(extra)) * (-1) ** token
        if context < 2:
            pace = 0
        elif label != last:
            size = max(s for s in range(1, 64) if step(s)[0] <= abs(label - last))
            pace = (32 + size) * np.sign(label - last)
        else:
            pace = np.sign(pace) * np.clip(abs(pace) - 1, 1, 32)
        level, speed = sum(source["levels"] <= label), sum(source["paces"] <= pace)
        context = 2 + level * (len(source["paces"]) + 1) + speed
        found, last = [*found, label], label
    return row, found


def test_a_decoder_written_from_the_page():
    with (DATA / "airports.csv").open() as file:
        log = [int(row["JFK"]) for row in csv.DictReader(file)]
    problem = ewcg.Problem({"X": {"min": -30, "max": 45}}, "X", samples={"X": log}, gaps=["X"])
    book = ewcg.design(problem, packet_bytes=20, packet_rows=60, colorer="greedy")
    packets, sender, readings = (
        unpack_tree(book._codec.data)["link"]["model"]["devices"][0],
        book.sender("X"),
        {},
    )
    assert len(packets["sources"][0]["levels"]) + len(packets["sources"][0]["paces"]) > 2
    for first in 0, 70_000, 5_000_000:
        series = [*log[:300], None, None, 45, -30, -30, 3, *[7] * 100]
        readings |= dict(enumerate(series, first))
    for row, reading in readings.items():
        sender.push(reading, row)
    sender.flush()
    decoded = {}
    for packet in sender.outbox():
        row, found = decode_from_the_page(packets, packets["sources"][0], 76, packet)
        decoded |= {at: None if c is None else c - 30 for at, c in enumerate(found, row)}
    assert decoded == readings


def run_exports(cli, commands):
    """Run the lines that design and export, and return the folders that they wrote."""
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(commands).replace("\\\n", " ").splitlines():
        if line.startswith(("ewcg design", "ewcg export")):
            assert cli(*shlex.split(line, comments=True)[1:]).status == 0
    return sorted(path.parent for path in Path().rglob("library.json"))


@pytest.mark.skipif(firmware.lacking("cc", "c++"), reason="needs cc and c++")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "c|cpp")])
def test_all_c_in_the_manual_compiles_against_the_pages_own_exports(cli, page):
    includes = [f"-I{folder}" for folder in run_exports(cli, blocks(page, "sh"))]
    for compiler, language in (["cc", "-xc", "-std=c99"], "c"), (["c++", "-xc++"], "cpp"):
        for text in blocks(page, language):
            firmware.call(*compiler, *firmware.STRICT, *includes, "-fsyntax-only", "-", text=text)


BOARD = """
#include <stdio.h>
static uint32_t now = 1800000000 - 9 * 60; /* Nine minutes before the hour 500,000 */
uint32_t unix_seconds() { return now; }
int fahrenheit() { return now < 1800000000 + 40 * 3600 ? 40 : 20; }
void sleep_until_next_hour() { now += 3600; }
void radio_send(const uint8_t *packet, int size) {
    printf("temp_f ");
    for (int i = 0; i < size; i++) printf("%02x", packet[i]);
    printf("\\n");
}
int main() { setup(); for (int i = 0; i < 48; i++) loop(); }
"""


@pytest.mark.skipif(firmware.lacking("c++"), reason="needs c++")
def test_the_sketch_talks_to_the_receiver(cli, capsys, monkeypatch):
    run_exports(cli, blocks("docs/firmware.md", "sh")[:1])
    Path("sketch.cpp").write_text(blocks("docs/firmware.md", "cpp")[0] + BOARD)
    files = ["-Ifrost", "-xc", *Path("frost").glob("*.c"), "-xc++", "sketch.cpp"]
    firmware.call("c++", "-DARDUINO", *firmware.STRICT, *files, "-o", "sketch")
    Path("loop.py").write_text(blocks("docs/packets.md", "py")[0].replace("warmest", "frost"))
    monkeypatch.setattr(sys, "stdin", io.StringIO(firmware.call("./sketch").stdout))
    monkeypatch.setattr(time, "time", lambda: 1800000000 + 47 * 3600)
    runpy.run_path("loop.py")
    out, err = capsys.readouterr()
    assert out.split() == f"range(500024, 500048) [{'False ' * 19}{'True ' * 4}True]".split()
    assert "ends at row 500,023" in err
