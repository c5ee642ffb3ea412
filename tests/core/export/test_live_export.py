"""The live sender in C gives the bytes that Python gives, whatever it is told."""

import random
import re
from binascii import crc_hqx
from contextlib import suppress

import firmware
import numpy as np
import pytest
from toy_schemes import with_scheme

import ewcg
from ewcg.export.files import export
from ewcg.plugins.links.live import LiveLink, LiveProtocol
from ewcg.solvers.links.live.planner import Policy
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.wire import NUMBERS, Order

pytestmark = pytest.mark.skipif(firmware.lacking("cc", "c++"), reason="needs cc and c++")
CROSS = firmware.lacking("avr-gcc", "simavr", "arm-none-eabi-gcc")
SOURCES = {
    "tiny": {"min": -5, "max": 200, "overflow": True},
    "runs": {"min": 0, "max": 39_999},
    "repeats": {"min": 0, "max": 99_999},
    "huge": {"min": -(2**30), "max": 2**30 - 9},
}
RULES = [
    IntervalRule(208, True, band=3, margin=1),
    IntervalRule(40_000, starts=[0, 1, 500, 33_000, 39_999], margin=2),
    IntervalRule(100_000, False, 0, [0, 9, 40_000, 70_000, 90_000], [0, 1, 0, 3, 1], margin=4),
    IntervalRule(2**31 - 8, band=2**27, margin=3),
]
HEARTBEAT = 70_000

# Each step of a script is its kind, and then numbers of 4 bytes or an order of `kind` bytes.
DRIVER = """
#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
static void put(char c) { UCSR0B = 1 << TXEN0; UDR0 = c; __builtin_avr_delay_cycles(400); }
#else
#include <stdio.h>
#define PROGMEM
#define pgm_read_byte(at) (*(at))
#define put putchar
#endif
#include <string.h>
INCLUDES
#define PLAY(name) { \\
    static name##_sender sender; \\
    uint8_t packet[name##_PACKET_BYTES], order[40] = {0}; uint32_t number; \\
    name##_steps steps; \\
    name##_init(&sender, 70000); \\
    for (int kind, size, i; (kind = pgm_read_byte(at++)) != 255;) { \\
        for (i = 0; i < (kind < 100 ? kind : kind == 100 ? 4 * name##_READINGS : 4); i++) \\
            order[i] = pgm_read_byte(at++); \\
        memcpy(&steps, order, sizeof steps); \\
        memcpy(&number, order, 4); \\
        size = kind == 100 ? name##_push(&sender, steps, packet) \\
             : kind == 101 ? name##_tick(&sender, number, packet) \\
                           : name##_receive(&sender, order, kind, packet); \\
        for (i = 0; i < 2 * size; i++) \\
            put("0123456789abcdef"[packet[i / 2] >> (i % 2 ? 0 : 4) & 15]); \\
        if (size) put(';'), put('\\n'); \\
    } \\
}
static const uint8_t script[] PROGMEM = {SCRIPT};
int main(void) {
    const uint8_t *at = script;
    PLAYS
#ifdef __AVR__
    cli(); sleep_enable(); sleep_cpu();
#endif
    return 0;
}
"""


class Fixed(LiveLink):
    """The live link with rules that were chosen for the sender's sake."""

    name = "fixed"

    def design(self, task):
        return ewcg.Design({}, feedback=True)

    def load(self, setup, model):
        self._scheme, self._protocol = None, object.__new__(LiveProtocol)
        rules = [RULES[list(SOURCES).index(name)] for name in setup.names]
        self._protocol._policy = Policy(rules, None, setup.devices)
        self._protocol._sizes, self._protocol._fingerprint = setup.sizes, setup.fingerprint


class Whole(ewcg.Scheme):
    name = "whole"

    def design(self, task):
        zero = np.zeros(1, dtype=int)
        return ewcg.Design({}, {k: ewcg.Classes(zero, zero, task.sizes[k]) for k in task.senders})

    def load(self, setup, model): ...
    def encode(self, source, readings): ...
    def decode(self, received): ...


@pytest.fixture(scope="module", params=[None, {"box": ["tiny", "runs", "repeats"]}], ids=str)
def book(request):
    formula = "(tiny > huge) + (runs > huge) + (repeats > huge)"  # No device can work out a part.
    samples = {name: [1, 2] for name in SOURCES}
    problem = ewcg.Problem(SOURCES, formula, samples=samples, devices=request.param)
    return ewcg.design(problem, scheme="whole", link="fixed", registry=with_scheme(Whole, Fixed))


def script_of(book, name, steps):
    """Return a script, and the packets that Python gives for it."""
    rng = random.Random(name)
    sender, script, now = book.sender(name, heartbeat=HEARTBEAT), b"", 2**32 - 5 * HEARTBEAT
    device = book.sources.index(name)
    wire, rule = book._codec.link._protocol.wire(device), book._codec.rule
    sizes = {rule.sources.names[k]: rule.sources.sizes[k] for k in rule.devices[device].reads}
    places = dict.fromkeys(sizes, 0)

    def reading_of(source):
        place, size = places[source], sizes[source]
        moves = [place + 1, place - 2, place, rng.randrange(size), 0, size - 1]
        places[source] = rng.choice(moves + [place] * 8 * (len(sizes) - 1)) % (size + 1)
        return None if rng.random() < 0.08 else SOURCES[source]["min"] + places[source]

    def safe_interval(size):
        ends = tuple(rng.choice([end, end, rng.randrange(size)]) for end in (0, size - 1))
        return None if len(sizes) > 1 and rng.random() < 0.4 else ends

    for _ in range(steps):
        if (chance := rng.random()) < 0.55:
            readings = {source: reading_of(source) for source in sizes}
            numbers = [-(2**31) if own is None else own for own in readings.values()]
            script += b"d" + np.array(numbers, "<i4").tobytes()
            with suppress(ewcg.BadReading):
                sender.push(readings)
        elif chance < 0.75:
            sender.tick(now := now + rng.choice([0, 1, HEARTBEAT // 2, HEARTBEAT]))
            script += b"e" + (now % 2**32).to_bytes(4, "little")
        else:
            safe = tuple(map(safe_interval, wire.sizes))
            number = (sender._end._end._number + rng.choice([-16384, -16383, -1, 0, 70])) % NUMBERS
            order = wire.write_order(Order(rng.choice([0, 0, 1, 1, 2]), safe, number))
            if rng.random() < 0.3:
                body = bytes(rng.choices([0, 1, 2, 3, 255], k=rng.choice([0, 3, len(order) - 2])))
                order = body + crc_hqx(bytes([rng.random() < 0.8]) + body, wire.key).to_bytes(2)
            sender.receive(order)
            script += bytes([len(order)]) + order
    return script + b"\xff", [packet.hex() for packet in sender.outbox()]


def write(book, folder, steps):
    """Write all senders and a driver. Return their exports, and the packets to expect."""
    made = [export(book._codec, k) for k in range(len(book.sources))]
    for file, text in (item for each in made for item in each.files.items()):
        (folder / file).write_text(text, "ascii")
    scripts, packets = zip(*(script_of(book, name, steps) for name in book.sources), strict=True)
    driver = DRIVER.replace("INCLUDES", "\n".join(f'#include "{m.prefix}.h"' for m in made))
    driver = driver.replace("PLAYS", " ".join(f"PLAY({m.prefix})" for m in made))
    (folder / "example.c").write_text(driver.replace("SCRIPT", str(list(b"".join(scripts)))[1:-1]))
    return made, [packet for some in packets for packet in some]


@pytest.mark.filterwarnings("ignore:.*beyond the range")
def test_readings_orders_and_time_give_the_same_bytes_as_cxx(book, tmp_path):
    _, packets = write(book, tmp_path, 1500)
    flags = firmware.STRICT + firmware.SANITIZERS
    firmware.call("c++", "-xc++", *flags, *tmp_path.glob("*.c"), "-o", tmp_path / "driver")
    assert firmware.call(tmp_path / "driver").stdout.split(";\n")[:-1] == packets
    assert len({len(packet) for packet in packets}) >= 8


@pytest.mark.skipif(CROSS, reason=f"needs {', '.join(CROSS)}")
@pytest.mark.filterwarnings("ignore:.*beyond the range")
def test_an_atmega_gives_the_same_bytes_and_a_cortex_builds(book, tmp_path):
    made, packets = write(book, tmp_path, 200)
    firmware.call(*firmware.AVR, *tmp_path.glob("*.c"), "-o", tmp_path / "avr.elf")
    done = firmware.call("simavr", "-m", "atmega328p", "-f", "16000000", tmp_path / "avr.elf")
    assert re.findall(r"([0-9a-f]{8,});", done.stdout + done.stderr) == packets
    for compiler in (firmware.AVR, firmware.CORTEX):
        for each in made[:3:2]:
            assert firmware.flash(compiler, tmp_path, each.prefix) <= each.flash_bytes


def test_the_example_prints_the_reports(cli, tmp_path):
    sources = {"x": {"min": 0, "max": 9, "step": 0.1}}
    problem = ewcg.Problem(sources, "x", tolerance=0.3, samples={"x": [1, 2, 2.1, None]}, gaps="x")
    book = ewcg.design(problem, live=True)
    book.save("b.book")
    assert cli("export", "b.book", "--source", "x", "-o", "c").status == 0
    sender, cells = book.sender("x"), ["1", "1.04", "1.35", "", "", "9", "8.9", "0"]
    for cell in cells:
        sender.push(cell)
    printed = firmware.call(firmware.example(tmp_path / "c"), text="\n".join(cells) + "\n").stdout
    assert printed.splitlines() == [f"x {packet.hex()}" for packet in sender.outbox()]
