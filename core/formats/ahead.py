"""Reading on one core while another works."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")


def read_ahead(parts: Iterator[T]) -> Generator[T, None, None]:
    """Read the next part while this one is used. Not for a pipe, which could outlast Ctrl-C."""
    in_context = copy_context().run  # It holds the limits.
    with ThreadPoolExecutor(1) as reader:
        part = next(parts, None)
        while part is not None:
            coming = reader.submit(in_context, lambda: next(parts, None))
            yield part
            part = coming.result()
