"""The live sender in C gives the bytes that Python gives, whatever it is told."""

import random
import re
from binascii import crc_hqx

import firmware
import pytest
from toy_schemes import with_scheme

import ewcg
from ewcg.export.files import export
from ewcg.plugins.links.live import Live, LiveProtocol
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

# Each step of a script is its kind, and then a number in 4 bytes or an order of `kind` bytes.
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
INCLUDES
#define PLAY(name) { \\
    static name##_sender sender; \\
    uint8_t packet[name##_PACKET_BYTES], order[20]; \\
    name##_init(&sender, 70000); \\
    for (int kind, size, i; (kind = pgm_read_byte(at++)) != 255;) { \\
        uint32_t number = 0; \\
        for (i = 0; i < (kind < 100 ? kind : 4); i++) \\
            number = number << 8 | (order[i] = pgm_read_byte(at++)); \\
        size = kind == 100 ? name##_push(&sender, (int32_t)number, packet) \\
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


class Fixed(Live):
    """The live scheme with rules that were chosen for the sender's sake."""

    name = "fixed"

    def design(self, task):
        return ewcg.Design({})

    def load(self, setup, model):
        self.protocol = protocol = object.__new__(LiveProtocol)
        protocol._policy = Policy(RULES, None, [(k,) for k in setup.senders])
        protocol._sizes, protocol._fingerprint = setup.sizes, setup.fingerprint


@pytest.fixture(scope="module")
def book():
    problem = ewcg.Problem(SOURCES, "tiny > 3", samples={name: [1, 2] for name in SOURCES})
    return ewcg.design(problem, scheme="fixed", registry=with_scheme(Fixed))


def script_of(book, name, steps):
    """Return a script, and the packets that Python gives for it."""
    rng, spec = random.Random(name), SOURCES[name]
    sender, script, now = book.sender(name, heartbeat=HEARTBEAT), b"", 2**32 - 5 * HEARTBEAT
    wire = book._codec.parts[0].scheme.protocol.wire(book.sources.index(name))
    (size,) = wire.sizes
    ends, place = [0, size - 1], 0
    for _ in range(steps):
        if (chance := rng.random()) < 0.55:
            place = rng.choice([place + 1, place - 2, place, rng.randrange(size), *ends])
            reading = None if rng.random() < 0.08 else spec["min"] + place
            script += b"d" + (-(2**31) if reading is None else reading).to_bytes(4, signed=True)
            try:
                sender.push(reading)
            except ewcg.InputError:
                assert not spec["min"] <= reading <= spec["max"]
        elif chance < 0.75:
            sender.tick(now := now + rng.choice([0, 1, HEARTBEAT // 2, HEARTBEAT]))
            script += b"e" + (now % 2**32).to_bytes(4)
        else:
            safe = [rng.choice([end, end, rng.randrange(size)]) for end in ends]
            number = (sender._end._end._number + rng.choice([-16384, -16383, -1, 0, 70])) % NUMBERS
            order = wire.write_order(Order(rng.choice([0, 0, 1, 1, 2]), (tuple(safe),), number))
            if rng.random() < 0.3:
                body = bytes(rng.choices([0, 1, 2, 3, 255], k=rng.choice([0, 3, len(order) - 2])))
                order = body + crc_hqx(bytes([rng.random() < 0.8]) + body, wire.key).to_bytes(2)
            sender.receive(order)
            script += bytes([len(order)]) + order
    return script + b"\xff", [packet.hex() for packet in sender.outbox()]


def write(book, folder, steps):
    """Write all senders and a driver. Return their exports, and the packets to expect."""
    made = [export(book._codec, k) for k in range(len(SOURCES))]
    for file, text in (item for each in made for item in each.files.items()):
        (folder / file).write_text(text, "ascii")
    scripts, packets = zip(*(script_of(book, name, steps) for name in SOURCES), strict=True)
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
    assert {len(packet) // 2 for packet in packets} == {4, 5, 6, 7, 8, 10, 13, 16}


@pytest.mark.skipif(CROSS, reason=f"needs {', '.join(CROSS)}")
@pytest.mark.filterwarnings("ignore:.*beyond the range")
def test_an_atmega_gives_the_same_bytes_and_a_cortex_builds(book, tmp_path):
    made, packets = write(book, tmp_path, 200)
    firmware.call(*firmware.AVR, *tmp_path.glob("*.c"), "-o", tmp_path / "avr.elf")
    done = firmware.call("simavr", "-m", "atmega328p", "-f", "16000000", tmp_path / "avr.elf")
    assert re.findall(r"([0-9a-f]{8,});", done.stdout + done.stderr) == packets
    for compiler in (firmware.AVR, firmware.CORTEX):
        assert firmware.flash(compiler, tmp_path, made[2].prefix) <= made[2].flash_bytes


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
