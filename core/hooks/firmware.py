"""What a scheme gives `ewcg export`."""

from collections.abc import Mapping
from dataclasses import dataclass

from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True, eq=False)
class CSource:
    """A sender in C99. In all of it, `@` stands for the prefix of the public names.

    `header` declares what `body` defines. The body can use the `constants`, read entry i of one
    of the `tables` as NAME(i), and call `index_of(steps)` for a reading's index, or -1. `example`
    is a `main`, which can call `read_reading(&steps)`, `print_packet(bytes, size)` and
    `refuse(reason)`. `ram` and `code_bytes` are the most that it needs on an 8-bit AVR.
    """

    header: str
    body: str
    example: str
    constants: Mapping[str, int]
    tables: Mapping[str, IntArray]
    ram: int
    code_bytes: int
