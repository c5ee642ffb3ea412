"""`CSource`, in which a link or a scheme gives `ewcg export` the C code of a device's sender."""

from collections.abc import Mapping
from dataclasses import dataclass

from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True, eq=False)
class CSource:
    """A device's sender in C99. In all of it, `@` stands for the prefix of the public names.

    `header` declares what `body` defines. The body can use the `constants`, and read entry i of
    one of the `tables` as NAME(i). `ram` and `code_bytes` are the most that it needs on an 8-bit
    AVR, beside the device's own part of the rule.

    One firmware can serve a group if its members differ only in constants and tables. A constant
    that differs is then read at run time, so it cannot stand in `#if` or in the size of an array.

    The core defines the type `@_steps`, which is one reading or an array of the device's readings,
    and `@_memory`, which the sender must keep and for which zeros are a valid start. For each row,
    call `indices_of(&memory, skipped, steps, indices)`, where `skipped` counts the rows since the
    last call that were not taken. It fills in the index of each of the `@_SOURCES` sources that
    the device sends, with -1 for none, and returns 0. For a reading that is not one of the values,
    it returns -1 and takes nothing. A device that sends its one reading as it is may call
    `index_of(steps)` instead, which gives the index or -1. `zero_bytes(start, size)` clears memory.

    `example` is a `main`, which can call `read_reading(&steps)`, `print_packet(bytes, size)` and
    `refuse(reason)`. `sketch` defines `static void start()` and `void loop()` for an Arduino. It
    can call `present_row()`, `wait_for_row()`, `read_sensors(&steps)` and
    `send_packet(bytes, size)`.
    """

    header: str
    body: str
    example: str
    constants: Mapping[str, int]
    tables: Mapping[str, IntArray]
    ram: int
    code_bytes: int
    sketch: str = ""
