"""Read input, or write output, in a second thread while the first one works."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import IO, TypeVar

T = TypeVar("T")


def read_ahead(parts: Iterator[T]) -> Generator[T, None, None]:
    """Yield the parts, and read each next one while the caller uses the current one.

    Do not use this on a pipe: a read that blocks would keep the program from ending at Ctrl-C.
    """
    in_context = copy_context().run  # The context carries the size limits into the other thread.
    with ThreadPoolExecutor(1) as reader:
        part = next(parts, None)
        while part is not None:
            coming = reader.submit(in_context, lambda: next(parts, None))
            yield part
            part = coming.result()


@contextmanager
def write_behind(file: IO[bytes]) -> Iterator[Callable[[Iterable[bytes]], None]]:
    """Yield a function that has another thread produce blocks and write them to the file.

    Each call first waits for the one before it, and raises that one's error. So does the end of
    the `with` block.
    """
    with ThreadPoolExecutor(1) as writer:
        pending = writer.submit(file.writelines, ())

        def write(blocks: Iterable[bytes]) -> None:
            nonlocal pending
            pending.result()
            pending = writer.submit(file.writelines, blocks)

        yield write
        pending.result()
