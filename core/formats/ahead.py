"""Read input in a second thread while the first one works."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")


def read_ahead(parts: Iterator[T]) -> Generator[T, None, None]:
    """Yield the parts, and read each next one while the caller uses the current one.

    Do not use this on a pipe: a read that blocks would keep the program from ending at Ctrl-C.
    """
    in_context = copy_context().run  # It holds the limits.
    with ThreadPoolExecutor(1) as reader:
        part = next(parts, None)
        while part is not None:
            coming = reader.submit(in_context, lambda: next(parts, None))
            yield part
            part = coming.result()
