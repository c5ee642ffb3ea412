"""The commands `encode` and `decode`, which work through their files a chunk at a time."""

import argparse
import io
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from ewcg.atomic import atomic_write, write_bytes
from ewcg.cli import arguments
from ewcg.cli.arguments import Output, check_output
from ewcg.cli.packets import encode_packets
from ewcg.codebook import Codebook
from ewcg.errors import DecodeError, InputError, NeedMore
from ewcg.formats.ahead import read_ahead, write_behind
from ewcg.formats.codebook import is_codebook
from ewcg.formats.tables import Timing, csv_cell
from ewcg.formats.tables.writing import coded, coded_times, joined_lines
from ewcg.model.rule import Outputs
from ewcg.problem.outcomes import number_outcomes
from ewcg.progress import progress
from ewcg.runtime.batches import Batch, in_chunks
from ewcg.runtime.decoding import Opened
from ewcg.runtime.lines import has_lines, open_decoding
from ewcg.runtime.logs import device_batches, side_batches
from ewcg.runtime.messages import encode_message
from ewcg.solvers.arrays import IntArray

_SMALL = 1 << 16  # A smaller file is read at once, so that a thousand need not stay open.
_BOOLEANS = np.array([False, True])
_LINES = 1 << 16  # So many rows are turned into text together.


def encode(args: argparse.Namespace) -> Output:
    """Run `ewcg encode`: write a device's message, answer or packets."""
    check_output(args.output, args.book, args.data, *args.request)
    book = Codebook.load(args.book, registry=arguments.registry(args))
    codec, table = book._codec, arguments.table(args)
    if _has_packets(book, args):
        return encode_packets(codec, args)
    with ExitStack() as stack:
        requests = [(name, file.read()) for name, file in (_open(stack, p) for p in args.request)]
        device = codec.rule.device(args.source)
        log = stack.enter_context(device_batches(codec, device, args.data, table))
        batches: Iterable[Batch] = log
        if Path(args.data).is_file():
            chunks = (batch for _, batch in in_chunks(batches, codec.parts[0].layout.size))
            batches = stack.enter_context(closing(read_ahead(chunks)))
        advance = stack.enter_context(progress("encoding", "rows"))
        file = stack.enter_context(atomic_write(args.output))
        samples = encode_message(
            codec, device, _counted(batches, advance), file, requests, log.stamp
        )
        size = file.tell()
    rate = f" ({8 * size / samples:.4f} bits per sample)" if samples else ""
    text = f"Wrote {args.output}: {samples:,} samples of {args.source} in {size:,} bytes{rate}."
    return Output(
        {"source": args.source, "samples": samples, "bytes": size, "lossy": book.lossy},
        text
        if size
        else f"{args.source} is not asked: {args.output} is empty, and need not be sent.",
    )


def decode(args: argparse.Namespace) -> Output:
    """Run `ewcg decode`: write the outputs as CSV, or a request if more bytes are needed."""
    inputs = (args.book, args.side_data, *args.messages)
    check_output(args.output, *inputs)
    if not (args.request and Path(args.request).is_dir()):
        check_output(args.request, *inputs)
    paths = [args.book, *takewhile(is_codebook, args.messages[:-1])]
    *older, book = (Codebook.load(path, registry=arguments.registry(args)) for path in paths)
    codec, rows, settled, need = book._codec, 0, 0, None
    _has_packets(book, args)
    try:
        with ExitStack() as stack:
            files = [_open(stack, path) for path in args.messages[len(older) :]]
            lines = {"first_row": args.first_row, "skip_bad": args.skip_bad}
            decoding = open_decoding(
                codec, files, args.absent, **lines, older=[b._codec for b in older]
            )
            side = side_batches(codec, args.side_data, arguments.table(args))
            advance = stack.enter_context(progress("decoding", "rows", decoding.rows))
            file = stack.enter_context(atomic_write(args.output))
            timing = codec.timing
            file.write(_header(codec.rule.outputs, bool(timing), args))
            write = stack.enter_context(write_behind(file))
            try:
                for slots, found in decoding.outputs(side, args.partial):
                    write(_blocks(found, slots, timing, args, decoding.local))
                    known = np.logical_and.reduce([own.settled for own in found.values()])
                    advance(len(known))
                    rows, settled = rows + len(known), settled + int(np.count_nonzero(known))
            except NeedMore as error:
                if not args.partial:
                    raise
                need = error
    except NeedMore as error:
        need = error
    share = f"{settled:,} of {rows:,}" if settled < rows else f"{rows:,}"
    text = f"Wrote {args.output}: f for {share} samples."
    if need is not None:
        raise DecodeError(
            f"{text} But " * args.partial
            + _request(need, any(part.in_rounds for part in codec.parts), args)
        )
    figures = {"lossy": book.lossy, "error_probability": book.error_probability}
    return Output({"samples": rows, "settled": settled, **figures}, text)


def _has_packets(book: Codebook, args: argparse.Namespace) -> bool:
    """Say whether the codebook sends packets.

    Raise `InputError` for an option that does not apply.
    """
    packets = has_lines(book._codec)
    if not packets and (args.first_row is not None or getattr(args, "skip_bad", False)):
        raise InputError("--first-row and --skip-bad are for a codebook of packets")
    if args.first_row is not None and book._codec.timed:
        raise InputError("--first-row has no use with `time`, where a row's number is its slot")
    return packets


def _request(need: NeedMore, in_rounds: bool, args: argparse.Namespace) -> str:
    """Write the decoder's request to a file, and return instructions for getting it answered.

    If --request names a folder, each source's request is written to a file of its own.
    """
    path = args.request or ("ewcg.request" if args.output == "-" else f"{args.output}.request")
    paths = dict.fromkeys(need.sources, path)
    if Path(path).is_dir():
        paths = {name: f"{Path(path, quote(name, safe=''))}.request" for name in need.sources}
        for name, own in paths.items():
            write_bytes(own, need.requests[name])
    else:
        write_bytes(path, need.request)
    steps = [
        f"\n  ewcg encode {shlex.quote(args.book)} DATA --source {shlex.quote(name)} "
        f"--request {shlex.quote(own)} -o {'ANSWER' if in_rounds else 'TOP-UP'}"
        for name, own in paths.items()
    ]
    return (
        f"{need}. Wrote the request {path}. Have it answered:{''.join(steps)}\n"
        + "Keep each request under a name of its own, and give a source all of them so far. "
        * in_rounds
        + "Then decode again, with all answers beside the messages"
    )


def _open(stack: ExitStack, path: str) -> Opened:
    """Open a message file, or standard input for "-". Return its name for errors, and the file."""
    if path == "-":
        return "standard input", io.BytesIO(sys.stdin.buffer.read())
    try:
        if Path(path).stat().st_size < _SMALL:
            return path, io.BytesIO(Path(path).read_bytes())
        return path, stack.enter_context(Path(path).open("rb"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _counted(batches: Iterable[Batch], advance: Callable[[int], None]) -> Iterator[Batch]:
    for batch in batches:
        yield batch
        advance(len(batch))


def _header(outputs: Sequence[str], timed: bool, args: argparse.Namespace) -> bytes:
    """Return the first line of the CSV file. The bounds of a lone f are called low and high."""
    names = ["time"] * timed
    for name in outputs:
        prefix = "" if tuple(outputs) == ("f",) else f"{name}."
        names += [name, *[f"{prefix}low", f"{prefix}high"] * args.bounds]
    line = ",".join(csv_cell(name, args.verbatim) for name in names)
    return f"{line}\n".encode(errors="backslashreplace")


def _blocks(
    outputs: Outputs,
    slots: IntArray | None,
    timing: Timing | None,
    args: argparse.Namespace,
    local: bool,
) -> Iterator[bytes]:
    """Yield a chunk's rows as CSV, taking so few at a time that they fit the processor's cache."""
    for start in range(0, len(next(iter(outputs.values())).settled), _LINES):
        at = slice(start, start + _LINES)
        times = timing.times(slots[at]) if timing and slots is not None else None
        yield from _lines({name: own[at] for name, own in outputs.items()}, times, args, local)


def _lines(
    outputs: Outputs, times: NDArray[Any] | None, args: argparse.Namespace, local: bool
) -> Iterator[bytes]:
    """Return the rows as blocks of CSV. With `local`, the times are written with no zone."""
    columns = []
    for found in outputs.values():
        columns.append((found.value, found.settled))
        if args.bounds:
            columns += [(bound, np.isfinite(bound)) for bound in (found.low, found.high)]
    parts = [] if times is None else coded_times(times, "," if local else "Z,")
    empty = "" if parts or columns[1:] else csv_cell(None)  # A line must not be blank.
    for k, (values, given) in enumerate(columns, 1):
        texts, codes = [empty], np.zeros(len(values), dtype=np.int32)
        if given.any():
            rows = slice(None) if given.all() else given
            own = values[rows]
            distinct, ids = (_BOOLEANS, own) if own.dtype == bool else number_outcomes(own)
            texts += [csv_cell(value, args.verbatim) for value in distinct.tolist()]
            codes[rows] = ids + np.int32(1)
        end = "\n" if k == len(columns) else ","
        parts.append(coded([text + end for text in texts], codes))
    return joined_lines(parts)
