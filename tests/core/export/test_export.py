"""The exported C builds everywhere, and gives the bytes that Python gives."""

import json
import re
import subprocess
from decimal import Decimal
from pathlib import Path

import firmware
import numpy as np
import pytest
from toy_schemes import with_scheme

import ewcg
from ewcg.export.files import export

pytestmark = pytest.mark.skipif(firmware.lacking("cc", "c++"), reason="needs cc and c++")
CROSS = firmware.lacking("avr-gcc", "simavr", "arm-none-eabi-gcc")
RNG = np.random.default_rng(0)
HOSTILE = '*/ exit(9); /* "%s\\ ??/ é@\n#'
SOURCES = {
    "fine": {"min": -80000, "max": 87772.15, "step": 0.01, "overflow": True},  # 2^24 values
    "offset": {"min": -1.05, "max": 30, "step": 0.1},
    "Offset": [2.5, -1, 7],
    "flag": [True, False],
    HOSTILE: ["low", "*/ é?", 'a "b"'],
}
GAPS = ["fine", "flag"]


class Scattered(ewcg.Scheme):
    """Classes for the encoders' sake: thousands, of all widths, in several runs, and periodic."""

    name = "scattered"

    def design(self, task):
        rng, classes = np.random.default_rng(1), {}
        for k, size in enumerate(task.sizes):
            starts = np.arange(size)
            if size > 1000:
                starts = np.union1d(np.arange(0, size, 4000), rng.integers(0, size, 150))
            labels = np.arange(len(starts)) % (len(starts) - 20 if size > 1000 else 7)
            classes[k] = ewcg.Classes(starts, labels, size)
        return ewcg.Design({}, classes)

    def load(self, setup, model): ...
    def encode(self, source, readings): ...
    def decode(self, received): ...


def readings(name, count):
    """Return cells that wander and leap, with halves of a step, gaps and overflows."""
    spec = SOURCES[name]
    if isinstance(spec, list):
        cells = [str(spec[i]) for i in np.cumsum(RNG.random(count) < 0.2) % len(spec)]
    else:
        low, high, half = (Decimal(str(spec[key])) for key in ("min", "max", "step"))
        half /= 2
        span = int((high - low) / half) - 2
        moves = RNG.integers(-1 - span // 900, 2 + span // 900, count) * (RNG.random(count) < 0.5)
        places = np.cumsum(np.where(RNG.random(count) < 0.05, RNG.integers(0, span, count), moves))
        cells = [str(low + half * int(place % span)) for place in places]
    odd = ["", "NA"] * (name in GAPS) + ["1e9", "-80000.01", "87772.15"] * (name == "fine")
    return [str(RNG.choice(odd)) if odd and RNG.random() < 0.1 else cell for cell in cells]


def designed(size, rows):
    samples = {name: [cell or None for cell in readings(name, 500)] for name in SOURCES}
    problem = ewcg.Problem(SOURCES, "fine > offset", samples=samples, gaps=GAPS)
    sizes = {"packet_bytes": size, "packet_rows": rows}
    return ewcg.design(problem, scheme="scattered", registry=with_scheme(Scattered), **sizes)


@pytest.fixture(scope="module")
def book():
    return designed(11, 24)


def write(book, name, folder):
    made = export(book._codec, book.sources.index(name))
    for file, text in made.files.items():
        (folder / file).write_text(text, "ascii")
    return made


@pytest.mark.parametrize("name", SOURCES)
def test_the_example_prints_what_encode_does(book, name, tmp_path):
    write(book, name, tmp_path)
    program, cells = firmware.example(tmp_path), readings(name, 1500)
    printed = firmware.call(program, text="\n".join(cells) + "\n").stdout
    assert printed.encode() == book.encode(name, [cell or None for cell in cells])
    assert all(len(line.split()) == 2 for line in printed.splitlines())
    for bad in ["0x1", "inf", "1 2", "+", "x" * 5000, *["\n1", "-1.2"] * (name == "offset")]:
        done = subprocess.run([program], input=bad.encode(), capture_output=True)
        assert (done.returncode, done.stderr[:5]) == (2, b"line ")


DRIVER = """
#include <stdio.h>
#include "ewcg_fine.h"
int main() {
    static ewcg_fine_encoder encoder;
    uint8_t packet[ewcg_fine_PACKET_BYTES];
    long long row, steps;
    for (int more = 1; more;) {
        more = scanf("%lld %lld", &row, &steps) == 2;
        int size = more && row >= 0 ? ewcg_fine_push(&encoder, row, steps, packet)
                                    : ewcg_fine_flush(&encoder, packet);
        for (int i = 0; i < size; i++) printf("%02x", packet[i]);
        printf(size < 0 ? "refused " : " ");
    }
}
"""


@pytest.mark.parametrize("sizes", [(9, 1), (300, 65535)])
def test_skipped_and_repeated_rows_and_flushes_as_cxx_beside_other_encoders(sizes, tmp_path):
    book = designed(*sizes)
    for name in ["fine", "offset", "Offset"] if sizes == (9, 1) else ["fine"]:
        write(book, name, tmp_path)
    (tmp_path / "example.c").write_text(DRIVER)
    files, flags = sorted(tmp_path.glob("*.c")), firmware.STRICT + firmware.SANITIZERS
    firmware.call("c++", "-xc++", *flags, *files, "-o", tmp_path / "driver")
    sender, row, script, expected = book.sender("fine"), 0, "", []
    for cell in readings("fine", 2500):
        row += int(RNG.choice([1, 0, 2, 30_000, 3_000_000], p=[0.99, *[0.0025] * 4]))
        steps = round(min(float(cell), 1e6) * 100) if cell not in ("", "NA") else -(2**31)
        script += f"{row} {steps}\n"
        try:
            sender.push(None if steps == -(2**31) else steps / 100, row)
        except ewcg.InputError:
            expected.append("refused")
        if RNG.random() < 0.002:
            script += "-1 0\n"
            sender.flush()
        expected += [packet.hex() for packet in sender.outbox()]
    sender.flush()
    expected += [packet.hex() for packet in sender.outbox()]
    assert firmware.call(tmp_path / "driver", text=script).stdout.split() == expected


@pytest.mark.skipif(CROSS, reason=f"needs {', '.join(CROSS)}")
def test_an_atmega_gives_the_same_bytes_in_the_stated_memory(tmp_path):
    book, first = designed(51, 40_000), 2**22 - 200
    made, sender = write(book, "fine", tmp_path), book.sender("fine")
    cells = readings("fine", 400)
    steps = [round(min(float(c), 1e6) * 100) if c not in ("", "NA") else None for c in cells]
    for row, count in enumerate(steps, first):
        sender.push(None if count is None else count / 100, row)
    sender.flush()
    chip = firmware.simulate(tmp_path, made.prefix, steps, first)
    assert chip.packets == sender.outbox()
    assert 0.7 * made.ram_bytes < chip.ram <= made.ram_bytes <= 256
    for compiler, least in (firmware.AVR, 0.9), (firmware.CORTEX, 0.5):
        assert least < firmware.flash(compiler, tmp_path, made.prefix) / made.flash_bytes <= 1


def test_names_stay_text(book):
    made = [export(book._codec, k) for k in range(len(SOURCES))]
    assert len({each.prefix.lower() for each in made}) == len(SOURCES)
    for name, text in made[-1].files.items():
        code = re.sub(r'/\*.*?\*/|"(?:\\.|[^"\\\n])*"', "", text, flags=re.DOTALL)
        assert "exit(9)" not in code and "??" not in text
        assert name == "example.c" or not re.search(r"float|double|alloc", code)


def test_the_command(cli):
    problem = ewcg.Problem({"X": [0, 1]}, "X", counts=[1, 1])
    ewcg.design(problem).save("whole")
    ewcg.design(problem, packet_bytes=11).save("b")
    assert "--packet-bytes" in cli("export", "whole", "--source", "X", "-o", "c").err
    assert "prefix" in cli("export", "b", "--source", "X", "-o", "c", "--prefix", "a;b").err
    assert not Path("c").exists()
    assert "bytes of flash" in cli("export", "b", "--source", "X", "-o", "c").out
    made = json.loads(
        cli("export", "b", "--source", "X", "-o", "c", "--prefix", "up", "--json").out
    )
    assert made["files"] == ["up.h", "up.c", "example.c"]
    assert "up_push" in Path("c/up.h").read_text()
