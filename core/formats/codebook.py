"""The codebook file. docs/formats.md is the specification."""

import hashlib
import json
import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.atomic import StrPath, write_bytes
from ewcg.caps import check_limit
from ewcg.errors import InputError, Unsuitable
from ewcg.model.alphabet import Alphabet, make_alphabet
from ewcg.model.book import CHUNK, Book, Channel, Phase
from ewcg.model.sending import Sending
from ewcg.solvers.arrays import IntArray

MAGIC = b"EWCGBOOK"
VERSION = 1
_PREFIX = struct.Struct("<8sHQ32s")  # magic, version, size of the content, its SHA-256
_TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "i8")
_VALUE_TYPES = {"boolean": np.bool_, "integer": np.int64, "float": np.float64}


def fingerprint(content: bytes) -> bytes:
    """Return what messages carry to name their codebook."""
    return hashlib.sha256(content).digest()[:6]


def write_content(path: StrPath, content: bytes) -> None:
    prefix = _PREFIX.pack(MAGIC, VERSION, len(content), hashlib.sha256(content).digest())
    write_bytes(path, prefix + zlib.compress(content, 6 if len(content) < 1 << 22 else 1))


def read_content(path: StrPath) -> bytes:
    try:
        with Path(path).open("rb") as file:
            prefix = file.read(_PREFIX.size)
            if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
                raise InputError(f"{path} is not a codebook. `ewcg design` writes one")
            if len(prefix) < _PREFIX.size:
                raise InputError(f"the codebook {path} is truncated")
            _, version, size, digest = _PREFIX.unpack(prefix)
            if version != VERSION:
                raise InputError(
                    f"{path} has codebook format {version}, and this ewcg reads {VERSION}. "
                    "Upgrade ewcg, unless the file is damaged"
                )
            check_limit("codebook_bytes", size, f"the size that the codebook {path} claims")
            inflater = zlib.decompressobj()
            content = inflater.decompress(file.read(2 * size + 1024), size + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except zlib.error as error:
        raise InputError(f"the codebook {path} is damaged: {error}") from error
    if not inflater.eof or len(content) != size or hashlib.sha256(content).digest() != digest:
        raise InputError(f"the codebook {path} is truncated or damaged: its checksum is wrong")
    return content


def pack(book: Book) -> bytes:
    """Return a codebook's content: the size of a JSON header, the header, and the arrays."""
    blobs: list[bytes] = []
    layout: list[dict[str, Any]] = []

    def put(array: NDArray[Any]) -> int:
        low, high = int(array.min(initial=0)), int(array.max(initial=0))
        kind = next(t for t in _TYPES if np.iinfo(t).min <= low and high <= np.iinfo(t).max)
        layout.append({"type": kind, "shape": array.shape})
        blobs.append(array.astype(f"<{kind}").tobytes())
        return len(blobs) - 1

    def channel(c: Channel) -> dict[str, Any]:
        return {
            "source": c.axis,
            "symbols": put(c.sending.symbols),
            "classes": None if c.sending.classes is None else put(c.sending.classes),
            "coder": c.coder,
            "options": dict(c.options),
            "model": {key: put(array) for key, array in c.model.items()},
        }

    kind = next((k for k, dtype in _VALUE_TYPES.items() if book.values.dtype == dtype), "list")
    values = book.values.view(np.int64) if kind == "float" else book.values
    header = {
        "sources": [
            {"name": a.name, "values": list(a.values), "step": a.step, "missing": a.missing}
            for a in book.alphabets
        ],
        "side": book.side_axes,
        "n": book.n,
        "outcomes": {"type": kind, "values": values.tolist() if kind == "list" else put(values)},
        "phases": [
            {
                "channels": [channel(c) for c in phase.channels],
                "columns": [put(column) for column in phase.columns],
                "outcomes": put(phase.outcomes),
            }
            for phase in book.phases
        ],
        "schedule": put(book.schedule),
        "lossy": book.lossy,
        "error_probability": book.error_probability,
        "summary": book.summary,
        "arrays": layout,
    }
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    check_limit("codebook_bytes", 4 + len(text) + sum(map(len, blobs)), "the codebook's size")
    return b"".join([struct.pack("<I", len(text)), text, *blobs])


def unpack(content: bytes) -> Book:
    """Return the codebook, with every count and index checked."""
    try:
        return _Reader(content).book()
    except Unsuitable:
        raise
    except (
        *(ValueError, TypeError, LookupError, AttributeError),
        *(OverflowError, RecursionError, struct.error),
    ) as error:
        raise InputError(f"the codebook is malformed: {error!r}") from error


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def _whole(value: Any, low: int, high: int, what: str) -> int:
    _require(type(value) is int and low <= value <= high, what)
    return int(value)


class _Reader:
    def __init__(self, content: bytes) -> None:
        offset = 4 + struct.unpack_from("<I", content)[0]
        self.header = json.loads(content[4:offset])
        self.arrays: dict[int, IntArray] = {}
        for number, entry in enumerate(self.header["arrays"]):
            _require(entry["type"] in _TYPES, "array type")
            shape = [_whole(size, 0, len(content), "array shape") for size in entry["shape"]]
            flat = np.frombuffer(content, "<" + entry["type"], math.prod(shape), offset)
            self.arrays[number] = flat.reshape(shape)
            offset += flat.nbytes
        _require(offset == len(content), "size")

    def book(self) -> Book:
        header = self.header
        self.alphabets = tuple(_alphabet(source) for source in header["sources"])
        count = _whole(len({a.name for a in self.alphabets}), 2, 255, "number of sources")
        _require(count == len(self.alphabets), "source names")
        side = tuple(sorted({_whole(k, 0, count - 1, "side") for k in header["side"]}))
        self.encoded = [k for k in range(count) if k not in side]
        self.n = _whole(header["n"], 1, CHUNK, "n")
        check_limit("n", self.n, "the codebook's n")
        self.values = self.outcome_values(header["outcomes"])
        bases = [len(self.values) + 1, *(a.size for a in self.alphabets)]
        _require(self.encoded and max(bases) ** self.n < 2**31, "number of blocks")
        phases = tuple(self.phase(phase) for phase in header["phases"])
        schedule = self.indices(header["schedule"], 0, len(phases), "schedule")
        error = header["error_probability"]
        _require(type(header["lossy"]) is bool and 0 <= error <= 1, "error probability")
        summary = dict(header["summary"])
        parts = [summary["pipeline"], *summary["sources"].values()]
        _require(all(type(part) is dict for part in parts), "summary")
        return Book(
            self.alphabets,
            side,
            self.n,
            self.values,
            phases,
            schedule,
            header["lossy"],
            error,
            summary,
        )

    def take(self, number: int) -> IntArray:
        # Each array serves once, so a small file cannot claim a large one many times over.
        return self.arrays.pop(number)

    def indices(self, number: int, low: int, end: int, what: str) -> IntArray:
        array = self.take(number)
        _require(array.ndim == 1 and len(array) and low <= array.min() <= array.max() < end, what)
        return array.astype(np.int32)

    def outcome_values(self, entry: dict[str, Any]) -> NDArray[Any]:
        if entry["type"] == "list":
            _require({type(v) for v in entry["values"]} <= {bool, int, float, str}, "outcomes")
            values = np.array(entry["values"], dtype=object)
        else:
            stored = self.take(entry["values"]).astype(np.int64)
            dtype = _VALUE_TYPES[entry["type"]]
            values = stored.view(np.float64) if dtype is np.float64 else stored.astype(dtype)
        _require(values.ndim == 1 and len(values), "outcomes")
        return values

    def phase(self, entry: dict[str, Any]) -> Phase:
        channels = tuple(self.channel(channel) for channel in entry["channels"])
        _require(sorted(channel.axis for channel in channels) == self.encoded, "channels")
        sizes = {k: alphabet.size**self.n for k, alphabet in enumerate(self.alphabets)}
        sizes |= {channel.axis: channel.sending.labels for channel in channels}
        check_limit("cells", self.arrays[entry["outcomes"]].size, "the codebook's number of cells")
        base = len(self.values) + 1
        outcomes = self.indices(entry["outcomes"], 0, base**self.n, "table")
        if not any(alphabet.missing for alphabet in self.alphabets):
            digits = (outcomes // base**position % base for position in range(self.n))
            _require(all(digit.max() < base - 1 for digit in digits), "missing result")
        columns = tuple(
            self.indices(number, 0, size, "table")
            for number, size in zip(entry["columns"], sizes.values(), strict=True)
        )
        _require(all(len(column) == len(outcomes) for column in columns), "table")
        phase = Phase(channels, columns, outcomes)
        # This is the proof of decodability: the rows are sorted, and no two have the same messages.
        _require(
            phase.table.count == len(outcomes) and (np.diff(phase.table.ids) > 0).all(), "table"
        )
        return phase

    def channel(self, entry: dict[str, Any]) -> Channel:
        axis = _whole(entry["source"], 0, len(self.alphabets) - 1, "source")
        vertices = self.alphabets[axis].size ** self.n
        symbols = self.indices(entry["symbols"], -1, vertices, "symbols")
        _require(len(symbols) == vertices and symbols.max() >= 0, "symbols")
        classes = None if entry["classes"] is None else self.take(entry["classes"]) != 0
        _require(classes is None or classes.shape[1:] == (symbols.max() + 1,), "classes")
        _require(type(entry["coder"]) is str, "coder")
        model = {key: self.take(number).astype(np.int64) for key, number in entry["model"].items()}
        return Channel(
            axis, Sending(symbols, classes), entry["coder"], dict(entry["options"]), model
        )


def _alphabet(entry: dict[str, Any]) -> Alphabet:
    name, step = entry["name"], entry["step"]
    _require(type(name) is str and type(entry["missing"]) is bool, "source")
    listed = make_alphabet(name, list(entry["values"]))
    _require(step is None or (listed.kind == "number" and 0 < float(step) < math.inf), "step")
    return Alphabet(name, listed.values, None if step is None else float(step), entry["missing"])
