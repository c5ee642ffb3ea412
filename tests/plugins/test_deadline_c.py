"""The exported sender of the link `deadline` gives the packets that Python gives."""

import re

import deadlines
import firmware
import numpy as np
import pytest

from ewcg.export.files import export, export_named

pytestmark = pytest.mark.skipif(firmware.lacking("cc"), reason="needs cc")
CROSS = firmware.lacking("avr-gcc", "simavr", "arm-none-eabi-gcc")
KINDS = [
    pytest.param(kind, marks=() if kind in ("slopes", "pairs") else pytest.mark.slow)
    for kind in deadlines.KINDS
]

# Plays a script of calls, and prints each packet. On an AVR it then prints the RAM that it took.
PLAYER = r"""
#include "t.h"
#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#define NEXT() ((int32_t)pgm_read_dword(&script[at++]))
static void put(uint8_t c) { UDR0 = c; __builtin_avr_delay_cycles(400); }
#else
#include <stdio.h>
#define PROGMEM
#define NEXT() script[at++]
#define put putchar
#endif
static const int32_t script[] PROGMEM = {SCRIPT};
static t_encoder encoder;

static void send(void *context, const uint8_t *bytes, int size) {
    (void)context;
    for (int i = 0; i < size; i++) {
        put('<'), put("0123456789abcdef"[bytes[i] >> 4]), put("0123456789abcdef"[bytes[i] & 15]);
        if (i % 32 == 31) put('\n');
    }
    put('<'), put('|'), put('\n');
}

int main(void) {
    static uint8_t order[64];
    static int32_t steps[t_READINGS];
    uint16_t ram = 0;
#ifdef __AVR__
    volatile uint8_t *top = (uint8_t *)SP, *low;
    UCSR0B = 1 << TXEN0;
    for (low = top - 400; low < top; low++) *low = 0xA5;
#endif
    for (unsigned at = 0; at < sizeof script / 4;) {
        int32_t call = NEXT(), count = NEXT();
        if (call == 0) t_init(&encoder, send, 0);
        if (call == 1) t_flush(&encoder);
        if (call == 2) {
            uint32_t row = (uint32_t)NEXT();
            for (int i = 0; i < t_READINGS; i++)
                if ((steps[i] = NEXT()) < 0) steps[i] = t_NO_READING;
            if (t_push(&encoder, row, STEPS) < 0 || t_push(&encoder, row, STEPS) != t_BAD_ROW)
                send(0, order, 1);
        }
        if (call == 3) {
            for (int i = 0; i < count; i++) order[i] = (uint8_t)NEXT();
            t_receive(&encoder, order, (int)count);
        }
    }
#ifdef __AVR__
    for (low = top - 400; *low == 0xA5;) low++;
    ram = (uint16_t)(top - low + 1) + sizeof encoder;
#endif
    send(0, (uint8_t *)&ram, 2);
#ifdef __AVR__
    cli(); sleep_enable(); sleep_cpu();
#endif
    return 0;
}
"""


def written(folder, exported):
    for name, text in exported.files.items():
        (folder / name).write_text(text)
    return exported


def play(folder, runs, on_avr=False):
    """Return the first device's packets for the calls of these runs, and the RAM on an AVR."""
    numbers = []
    for call, *arguments in (line for run in runs for line in run.scripts[0]):
        numbers += [["restart", "flush", "push", "order"].index(call), len(arguments), *arguments]
    several = len(runs[0].codebook._codec.rule.devices[0].reads) > 1
    text = PLAYER.replace("STEPS", "steps" if several else "steps[0]")
    script = ",".join(f"{n}L" for n in np.array(numbers).astype(np.int32))
    (folder / "player.in").write_text(text.replace("SCRIPT", script))
    sources = [folder / "t.c", "-xc", folder / "player.in", "-o", folder / "player"]
    if on_avr:
        firmware.call(*firmware.AVR, *sources)
        done = firmware.call("simavr", "-m", "atmega328p", "-f", "16000000", folder / "player")
    else:
        firmware.call("cc", "-std=c99", *firmware.STRICT, *firmware.SANITIZERS, *sources)
        done = firmware.call(folder / "player")
    digits = "".join(re.findall(r"<([0-9a-f]{2}|\|)", done.stdout + done.stderr))
    *packets, ram = map(bytes.fromhex, digits.split("|")[:-1])
    return packets, int.from_bytes(ram, "little")


def faulty_runs(kind, count):
    """Return runs through loss, late and lost orders, skipped rows, flushes and restarts."""
    starts = [2**32 - 1000, 0, 490_000, 8000]
    return [
        deadlines.faulty_run(kind, s, loss=0.1 * (s % 3), delay=s % 4 // 3, first_row=starts[s % 4])
        for s in range(count)
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_the_c_gives_the_same_packets_through_every_fault(kind, tmp_path):
    written(tmp_path, export(deadlines.book(kind)._codec, 0, "t"))
    runs = faulty_runs(kind, 4)
    assert play(tmp_path, runs)[0] == [packet for run in runs for packet in run.packets[0]]


@pytest.mark.skipif(CROSS, reason=f"needs {CROSS}")
@pytest.mark.parametrize("kind", [pytest.param(k, marks=pytest.mark.slow) for k in deadlines.KINDS])
def test_it_fits_a_simulated_atmega328p(kind, tmp_path):
    exported = written(tmp_path, export(deadlines.book(kind)._codec, 0, "t"))
    runs = faulty_runs(kind, 2)
    packets, ram = play(tmp_path, runs, on_avr=True)
    assert packets == [packet for run in runs for packet in run.packets[0]]
    flash = firmware.flash(firmware.AVR, tmp_path, "t")
    assert 0.75 * exported.ram_bytes <= ram <= exported.ram_bytes <= 384
    assert 0.7 * exported.flash_bytes <= flash <= min(exported.flash_bytes, 6 * 1024)
    firmware.flash(firmware.CORTEX, tmp_path, "t")


@pytest.mark.slow
def test_one_firmware_serves_a_group_and_prints_what_encode_writes(tmp_path):
    book, column = deadlines.book("copies"), deadlines.walks(5, 300)[2]
    written(tmp_path, export_named(book._codec, "x", "t"))
    lines = "".join(f"{reading}\n" for reading in column)
    printed = firmware.call(firmware.example(tmp_path), "c", text=lines).stdout
    assert printed == book.encode("c", {"c": column}).decode()
