"""Build exported encoders, and run them on this machine or on a simulated ATmega328P."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
AVR = ["avr-gcc", "-mmcu=atmega328p", "-Os", "-std=c99", *STRICT]
CORTEX = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-Os", "-ffreestanding", *STRICT]

_MAIN = """
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include "@.h"

static const int32_t readings[] PROGMEM = {STEPS};
static @_encoder encoder;
static uint8_t packet[@_PACKET_BYTES];

static void put(uint8_t c) { UDR0 = c; __builtin_avr_delay_cycles(400); } /* simavr polls slowly */
static void nibble(uint8_t n) { put(n < 10 ? '0' + n : 'a' - 10 + n); }
static void word(const uint8_t *bytes, int size) {
    for (int i = 0; i < size; i++) {
        put('<'); nibble(bytes[i] >> 4); nibble(bytes[i] & 15);
        if (i == size - 1) put('<'), put('|');
        if (i == size - 1 || i % 32 == 31) put('\\n');
    }
}

int main(void) {
    static uint32_t figures[3]; /* All cycles, the most for a reading, and the deepest stack. */
    UCSR0B = 1 << TXEN0;
#ifdef @_MEMBERS
    @_select(1);
#endif
    TCCR1B = 1 << CS10;
    for (uint16_t i = 0; i < sizeof readings / sizeof(@_steps); i++) {
        @_steps steps;
        memcpy_P(&steps, &readings[i * @_READINGS], sizeof steps);
        volatile uint8_t *top = (uint8_t *)SP, *at;
        for (at = top - 200; at < top; at++) *at = 0xA5;
        TCNT1 = 0;
        int size = @_push(&encoder, FIRST_ROW + i, steps, packet);
        uint16_t cycles = TCNT1;
        for (at = top - 200; *at == 0xA5;) at++;
        figures[0] += cycles;
        if (cycles > figures[1]) figures[1] = cycles;
        if ((uint16_t)(top - at + 1) > figures[2]) figures[2] = (uint16_t)(top - at + 1);
        word(packet, size);
    }
    word(packet, @_flush(&encoder, packet));
    figures[2] += sizeof encoder + sizeof packet;
    word((uint8_t *)figures, sizeof figures);
    cli();
    sleep_enable();
    sleep_cpu();
}
"""


def lacking(*tools):
    return [tool for tool in tools if not shutil.which(tool)]


def call(*command, text=None):
    done = subprocess.run(
        list(map(str, command)), input=text, capture_output=True, encoding="utf-8", timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done


def example(folder):
    """Build the example with the sanitizers on, and return the program."""
    sources = sorted(folder.glob("*.c"))
    call("cc", "-std=c99", *STRICT, *SANITIZERS, *sources, "-o", folder / "example")
    return folder / "example"


def arduino(sketch, *flags):
    """Build a sketch for an Arduino Uno with Debian's packages, and return all that was printed."""
    (build := Path("arduino-build").resolve()).mkdir()
    board = ["-fqbn", "arduino:avr:uno", "-tools", "/usr/bin", "-build-path", build]
    for folder in ("arduino/hardware", "arduino-builder"):
        board += ["-hardware", f"/usr/share/{folder}"]
    # Without this, Debian's Arduino core does not compile.
    board += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
    done = call("arduino-builder", "-compile", "-warnings", "all", *board, *flags, sketch.resolve())
    return done.stdout + done.stderr


def flash(compiler, folder, prefix):
    """Return the flash that an encoder takes, linked with the compiler's arithmetic alone."""
    roots = [f"-Wl,-u,{prefix}_{name}" for name in ("init", "push", "flush")]
    linked = folder / "alone.elf"
    alone = ["-nostdlib", f"-Wl,-e,{prefix}_push", *roots, "-lgcc", "-o", linked]
    call(*compiler, folder / f"{prefix}.c", *alone)
    text, data, bss = call(compiler[0].replace("gcc", "size"), linked).stdout.split()[6:9]
    assert int(data) + int(bss) < 8  # Padding and a member's number. The tables are in flash.
    return int(text)


@dataclass
class Simulated:
    packets: list[bytes]
    mean_cycles: float
    most_cycles: int
    ram: int


def simulate(folder, prefix, steps, first_row=0, live=False):
    """Push the readings on an ATmega328P. `ram` counts the state, the packet and the stack."""
    flat = np.array(steps, dtype=object).ravel()
    readings = ",".join(f"{prefix}_NO_READING" if s is None else f"{s}L" for s in flat)
    main = _MAIN
    if live:
        main = main.replace("@_encoder", "@_sender").replace("FIRST_ROW + i, ", "")
        main = main.replace("@_flush(&encoder, packet)", "0")
        main = main.replace("    TCCR1B =", "    @_init(&encoder, 0);\n    TCCR1B =")
    main = main.replace("@", prefix).replace("STEPS", readings)
    (folder / "avr.in").write_text(main.replace("FIRST_ROW", f"{first_row}UL"))
    sources = [folder / f"{prefix}.c", "-xc", folder / "avr.in"]
    call(*AVR, *sources, "-o", folder / "avr.elf")
    done = call("simavr", "-m", "atmega328p", "-f", "16000000", folder / "avr.elf")
    digits = "".join(re.findall(r"<([0-9a-f]{2}|\|)", done.stdout + done.stderr))
    *packets, figures = map(bytes.fromhex, digits.split("|")[:-1])
    total, most, ram = np.frombuffer(figures, "<u4").tolist()
    return Simulated(packets, total / len(steps), most, ram)
