"""The C of a device's own part of the rule gives the same indices as Python."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from firmware import AVR, CORTEX, SANITIZERS, STRICT, call, lacking
from rule_oracle import SOURCES, RandomRules, random_log

import ewcg
from ewcg.export import c
from ewcg.export.program import own_part

pytestmark = pytest.mark.skipif(bool(lacking("cc")), reason="needs a C compiler")
# It stands in for the rest of an export, and takes value indices as the readings.
_HARNESS = """
#include <stddef.h>
#include <stdint.h>
#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#define IN_FLASH PROGMEM
#define FETCH(place, size) pgm_read_##size(&(place))
static void put(char c) { UDR0 = c; __builtin_avr_delay_cycles(400); }
#else
int putchar(int);
#define IN_FLASH
#define FETCH(place, size) (place)
#define put putchar
#endif
#define @_READINGS WIDTH
typedef int32_t @_steps[WIDTH];
static int reading_indices(const @_steps steps, int32_t *indices) {
    for (int i = 0; i < WIDTH; i++) indices[i] = steps[i];
    return 0;
}
PART
static void show(uint32_t value) {
    put('<');
    for (int at = 28; at >= 0; at -= 4) put("0123456789abcdef"[value >> at & 15]);
    put('\\n');
}
int main(void) {
    static @_memory memory;
    int32_t steps[WIDTH], indices[RESULTS];
#ifdef __AVR__
    UCSR0B = 1 << TXEN0;
#endif
    for (int row = 0; row < ROWS; row++) {
        for (int i = 0; i < WIDTH; i++) steps[i] = INPUT(row * (WIDTH + 1) + i + 1);
        indices_of(&memory, (uint32_t)INPUT(row * (WIDTH + 1)), steps, indices);
        for (int i = 0; i < RESULTS; i++) show((uint32_t)indices[i]);
    }
    show(sizeof memory);
#ifdef __AVR__
    cli();
    sleep_enable();
    sleep_cpu();
#endif
    return 0;
}
"""
DEW = "243.12 * (log(h/100) + 17.62*t/(243.12 + t)) / (17.62 - log(h/100) - 17.62*t/(243.12 + t))"
BOX = {"t": {"min": -40, "max": 125, "step": 0.01}, "h": {"min": 1, "max": 100, "step": 0.01}}


def both(problem, folder, on_avr, rows=120):
    """Return the first device's indices from Python and from C, on readings with gaps and holes."""
    rule = ewcg.design(problem, scheme="formula", coder="ans", time_limit=0.1)._codec.rule
    device, rng = rule.devices[0], np.random.default_rng(0)
    sizes = np.array([rule.sources.sizes[k] for k in device.reads])[:, None]
    readings = np.where(
        rng.random((len(sizes), rows)) < 0.03, sizes, rng.integers(0, sizes, (len(sizes), rows))
    )
    skipped = rng.choice([0, 1, 2, 500], rows, p=[0.94, 0.02, 0.02, 0.02])
    found = np.array(rule.deriver(device).derive(np.cumsum(skipped + 1), list(readings)))
    expected = np.where(
        found < np.array([rule.sent.sizes[k] for k in device.sends])[:, None], found, -1
    )
    part, given = own_part(device), np.vstack([skipped, np.where(readings < sizes, readings, -1)]).T
    tables = [c.table(*entry) for entry in {**part.tables, "INPUT": given}.items()]
    text = _HARNESS.replace("PART", "\n".join([part.header, *tables, part.body])).replace("@", "x")
    for word, number in {"WIDTH": len(sizes), "RESULTS": len(expected), "ROWS": rows}.items():
        text = re.sub(rf"\b{word}\b", str(number), text)
    (folder / "rule.c").write_text(text)
    if on_avr:
        call(*AVR, folder / "rule.c", "-o", folder / "rule")
        call(*CORTEX, "-c", folder / "rule.c", "-o", folder / "rule.o")
        done = call("simavr", "-m", "atmega328p", "-f", "16000000", folder / "rule")
        code = int(call("avr-size", folder / "rule").stdout.split()[6]) - c.table_bytes(given)
        assert code <= part.code_bytes + sum(map(c.table_bytes, part.tables.values())) + 400
    else:
        call("cc", "-std=c99", *STRICT, *SANITIZERS, folder / "rule.c", "-o", folder / "rule")
        done = call(folder / "rule")
    words = [int(word, 16) for word in re.findall(r"<([0-9a-f]{8})", done.stdout + done.stderr)]
    assert not on_avr or words[-1] < part.ram
    return expected, np.array(words[:-1], np.uint32).view(np.int32).reshape(rows, -1).T


def machines():
    missing = lacking("avr-gcc", "simavr", "arm-none-eabi-gcc")
    marks = [pytest.mark.slow, pytest.mark.skipif(bool(missing), reason=f"needs {missing}")]
    return pytest.mark.parametrize(
        "on_avr", [False, pytest.param(True, marks=marks)], ids=["host", "avr"]
    )


@machines()
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 10))]
)
def test_random_rules_give_the_same_indices(seed, on_avr, tmp_path):
    rules = RandomRules(seed, "ab", spans=(1, 2, 5))
    outputs = {f"n{k}": rules.number(3).text for k in range(3)} | {
        f"c{k}": rules.condition(3).text for k in range(3)
    }
    sources, samples = (
        {name: SOURCES[name] for name in "ab"},
        random_log(np.random.default_rng(0), 30, 0.1),
    )
    problem = ewcg.Problem(
        sources, outputs=outputs, samples=samples, gaps=["a", "b"], devices={"box": ["a", "b"]}
    )
    assert np.array_equal(*both(problem, tmp_path, on_avr))


@machines()
def test_numbers_of_64_bits_are_exact(on_avr, tmp_path):
    outputs = {
        "power": "rolling_sum(t * h * h, 4) // 1000",
        "ratio": "held(t / h > -0.3, 2) or (t * t * h) % 7 < 3",
        "peak": "rolling_max(t - previous(t), 3) - rolling_min(present(h), 4) > 0",
    }
    samples = {"t": [1, 2, None], "h": [3, 4, 5]}
    problem = ewcg.Problem(
        BOX, outputs=outputs, samples=samples, gaps=["t", "h"], devices={"box": ["t", "h"]}
    )
    expected, found = both(problem, tmp_path, on_avr)
    assert len(expected) == 3 and "int64_t" in (tmp_path / "rule.c").read_text()
    assert np.array_equal(expected, found)


@machines()
@pytest.mark.parametrize(
    "function", [DEW, "rolling_mean(exp(t / 30) * sqrt(h), 3)"], ids=["dew", "mean"]
)
def test_floats_differ_by_no_more_than_their_rounding(function, on_avr, tmp_path):
    samples = {"t": [1, 2, None, 4, 5, 6], "h": [3, 4, 5, 6, 7, 8]}
    problem = ewcg.Problem(
        BOX, function, tolerance=2, samples=samples, gaps=["t", "h"], devices={"box": ["t", "h"]}
    )
    expected, found = both(problem, tmp_path, on_avr)
    assert len(expected) == 1 and np.array_equal(expected < 0, found < 0)
    assert np.abs(expected - found).max() <= on_avr


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 6))]
)
@pytest.mark.parametrize("link", [{"packet_rows": 7}, {"deadline": 3, "copies": 2}], ids=str)
def test_the_exported_example_sends_the_packets_of_encode(cli, link, seed):
    rules, rng = RandomRules(seed, "ab", spans=(1, 2, 5)), np.random.default_rng(seed)
    problem = ewcg.Problem(
        {name: SOURCES[name] for name in "ab"},
        outputs={"number": rules.number(2).text, "condition": rules.condition(3).text},
        samples=random_log(rng, 60, 0.05),
        gaps=["a", "b"],
        devices={"box": ["a", "b"]},
    )
    ewcg.design(problem, scheme="formula", time_limit=0.5, **link).save("book")
    log = random_log(rng, 200, 0.05)[["a", "b"]]
    log.to_csv("log.csv", index=False)
    assert cli("export", "book", "--source", "box", "-o", "c").status == 0
    call("cc", "-std=c99", *STRICT, *SANITIZERS, *Path("c").glob("*.c"), "-o", "box")
    lines = log.to_csv(index=False, header=False)
    printed = subprocess.run(["./box"], input=lines, capture_output=True, text=True, check=True)
    assert cli("encode", "book", "log.csv", "--source", "box", "-o", "sent").status == 0
    assert printed.stdout == Path("sent").read_text() != ""
