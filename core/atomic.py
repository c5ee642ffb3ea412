"""Write files atomically, so that a failure leaves the old file and never a part of the new one."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ewcg.errors import InputError

StrPath = str | os.PathLike[str]

drafts: set[Path] = set()
"""The files being written, for a process that has to end without unwinding."""


@contextmanager
def atomic_write(path: StrPath) -> Iterator[IO[bytes]]:
    """Yield a seekable binary file whose content replaces `path` only if the block succeeds.

    The path "-" means standard output. A failure to write raises `InputError`.
    """
    target = Path(path)
    try:
        if os.fspath(path) == "-" or (target.exists() and not target.is_file()):
            yield from _through_spool(path)
        else:
            yield from _through_rename(target.resolve())
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_bytes(path: StrPath, data: bytes) -> None:
    """Write `data` to `path` atomically."""
    with atomic_write(path) as file:
        file.write(data)


def _through_rename(target: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file beside `target`, and rename it to `target` afterward."""
    draft = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
    drafts.add(draft)
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
        drafts.discard(draft)


def _through_spool(path: StrPath) -> Iterator[IO[bytes]]:
    """Yield a temporary file, and afterward copy it to the pipe, device or "-" at `path`."""
    # A pipe or a device cannot be replaced by renaming, and must get no output if the block fails.
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        if os.fspath(path) == "-":
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(path).open("wb") as device:
                shutil.copyfileobj(file, device)
