"""Read and write codebook files, as docs/formats.md specifies.

A codebook's content is a tree of JSON values and integer arrays, which a hash protects.
"""

import hashlib
import json
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ewcg.atomic import StrPath, write_bytes
from ewcg.caps import check_limit
from ewcg.errors import Error, InputError
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.stored import require, whole

MAGIC = b"EWCGBOOK"
VERSION = 2
# The magic bytes, the version, the content's size, and its SHA-256.
_PREFIX = struct.Struct("<8sHQ32s")
_TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "i8")
_ARRAY = "$"


def pack_tree(tree: Mapping[str, Any]) -> bytes:
    """Return a codebook's content: the size of a JSON header, the header, and the arrays."""
    blobs: list[bytes] = []

    def put(array: Any) -> Any:
        """Return a value that JSON can hold.

        An array goes into `blobs` and leaves its type and shape.
        """
        if isinstance(array, np.generic):
            return array.item()
        if isinstance(array, Mapping):
            return dict(array)
        low, high = int(array.min(initial=0)), int(array.max(initial=0))
        kind = next(t for t in _TYPES if np.iinfo(t).min <= low and high <= np.iinfo(t).max)
        blobs.append(array.astype(f"<{kind}").tobytes())
        return {_ARRAY: [kind, *array.shape]}

    text = json.dumps(tree, separators=(",", ":"), allow_nan=False, default=put).encode()
    check_limit("codebook_bytes", 4 + len(text) + sum(map(len, blobs)), "the codebook's size")
    return b"".join([struct.pack("<I", len(text)), text, *blobs])


def is_codebook(path: StrPath) -> bool:
    """Say whether a path is that of a regular file which starts as a codebook does."""
    if not Path(path).is_file():  # Reading from a pipe would use up its first bytes.
        return False
    with Path(path).open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def read_content(path: StrPath) -> tuple[bytes, int]:
    """Return the content of a codebook file, and the version of its format."""
    try:
        with Path(path).open("rb") as file:
            prefix = file.read(_PREFIX.size)
            if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
                raise InputError(f"{path} is not a codebook. `ewcg design` writes one")
            if len(prefix) < _PREFIX.size:
                raise InputError(f"the codebook {path} is truncated")
            _, version, size, digest = _PREFIX.unpack(prefix)
            if not 1 <= version <= VERSION:
                raise InputError(
                    f"{path} has codebook format {version}, so a newer ewcg wrote it. Upgrade "
                    "ewcg, unless the file is damaged"
                )
            check_limit("codebook_bytes", size, f"the size that the codebook {path} claims")
            inflater = zlib.decompressobj()
            data = inflater.decompress(file.read(2 * size + 1024), size + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except zlib.error as error:
        raise InputError(f"the codebook {path} is damaged: {error}") from error
    if not inflater.eof or len(data) != size or hashlib.sha256(data).digest() != digest:
        raise InputError(f"the codebook {path} is truncated or damaged: its checksum is wrong")
    return data, version


def write_content(path: StrPath, data: bytes, version: int = VERSION) -> None:
    """Write a codebook file with this content."""
    prefix = _PREFIX.pack(MAGIC, version, len(data), hashlib.sha256(data).digest())
    write_bytes(path, prefix + zlib.compress(data, 6 if len(data) < 1 << 22 else 1))


def fingerprint(data: bytes) -> bytes:
    """Return the six-byte hash of a codebook's content, which ties messages to that codebook."""
    return hashlib.sha256(data).digest()[:6]


def unpack_tree(data: bytes, version: int = VERSION) -> dict[str, Any]:
    """Return the tree that `pack_tree` packed into `data`, with its arrays in place.

    In version 1 of the format, the arrays are all in a list under the key `arrays`.
    """
    offset = 4 + struct.unpack_from("<I", data)[0]

    def take(kind: str, *shape: int) -> IntArray:
        """Return the next array in the data, which has this type and shape."""
        nonlocal offset
        require(kind in _TYPES, "array type")
        size = math.prod(whole(size, 0, len(data), "array shape") for size in shape)
        flat = np.frombuffer(data, "<" + kind, size, offset)
        offset += flat.nbytes
        return flat.reshape(shape)

    def placed(entry: dict[str, Any]) -> Any:
        is_array = version > 1 and type(entry.get(_ARRAY)) is list and len(entry) == 1
        return take(*entry[_ARRAY]) if is_array else entry

    header: dict[str, Any] = json.loads(data[4:offset], object_hook=placed)
    if version == 1:
        header["arrays"] = [take(entry["type"], *entry["shape"]) for entry in header["arrays"]]
    require(offset == len(data), "size")
    return header


class Watched(Mapping[str, Any]):
    """A mapping from a codebook that records which keys were read, so that unknown ones can be
    refused.

    Its arrays are returned as int64.
    """

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = {key: _watched(value) for key, value in entries.items()}
        self._read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self._read.add(key)
        return _widened(self._entries[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def unread(self) -> Iterator[str]:
        """Yield the dotted path of each key, at any depth, that has not been read."""
        for key, value in self._entries.items():
            inner = (f"{key}.{path}" for path in _unread(value))
            yield from inner if key in self._read else [key]


def plain(value: Any) -> Any:
    """Return a part of a codebook's content as plain dicts and lists, which marks all of it as
    read.
    """
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list) else value


def _watched(value: Any) -> Any:
    if isinstance(value, dict):
        return Watched(value)
    return [_watched(item) for item in value] if isinstance(value, list) else value


def _widened(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.astype(np.int64)
    return [_widened(item) for item in value] if isinstance(value, list) else value


def _unread(value: Any) -> Iterator[str]:
    if isinstance(value, Watched):
        yield from value.unread()
    for item in value if isinstance(value, list) else ():
        yield from _unread(item)


@contextmanager
def malformed() -> Iterator[None]:
    """Turn any unexpected exception in the block into an `InputError` about a malformed
    codebook.
    """
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"the codebook is malformed: {error!r}") from error
