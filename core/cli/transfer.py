"""What `encode` and `decode` do: stream between files."""

import argparse
import shlex
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from contextvars import copy_context
from pathlib import Path
from typing import IO

import numpy as np

from ewcg.atomic import atomic_write, write_bytes
from ewcg.cli import arguments
from ewcg.cli.arguments import Output, check_output
from ewcg.errors import DecodeError, InputError, NeedMore
from ewcg.formats.message import Message
from ewcg.formats.tables import TableFormat, csv_cell
from ewcg.model.book import Book
from ewcg.pipeline.codebook import Codebook, side_batches, source_batches
from ewcg.pipeline.codec import Batches
from ewcg.pipeline.decoding import Decoding
from ewcg.progress import progress
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.grouping import RowIndex


def encode(args: argparse.Namespace) -> Output:
    check_output(args.output, args.book, args.data, args.request)
    book = Codebook.load(args.book, registry=arguments.registry(args))
    codec, form = book._codec, TableFormat(**arguments.table(args))
    with ExitStack() as stack:
        request = None if args.request is None else _open(stack, args.request)
        axis, batches = stack.enter_context(source_batches(codec, args.source, args.data, form))
        if Path(args.data).is_file():  # A pipe could block the reader past an interrupt.
            batches = stack.enter_context(closing(_read_ahead(codec.chunks(batches))))
        advance = stack.enter_context(progress("encoding", "rows"))
        file = stack.enter_context(atomic_write(args.output))
        samples = codec.encode(axis, _counted(batches, advance), file, request)
        size = file.tell()
    rate = f" ({8 * size / samples:.4f} bits per sample)" if samples else ""
    return Output(
        {"source": args.source, "samples": samples, "bytes": size, "lossy": book.lossy},
        f"Wrote {args.output}: {samples:,} samples of {args.source} in {size:,} bytes{rate}.",
    )


def decode(args: argparse.Namespace) -> Output:
    inputs = (args.book, args.side_data, *args.messages)
    check_output(args.output, *inputs)
    check_output(args.request, *inputs)
    book = Codebook.load(args.book, registry=arguments.registry(args))
    codec = book._codec
    try:
        with ExitStack() as stack:
            decoding = Decoding(codec, [_open(stack, path) for path in args.messages])
            side = side_batches(codec, args.side_data, TableFormat(**arguments.table(args)))
            advance = stack.enter_context(progress("decoding", "rows", decoding.samples))
            file = stack.enter_context(atomic_write(args.output))
            file.write(b"f\n")
            for outcomes in decoding.outcomes(side):
                _write_rows(file, codec.book, outcomes, args.verbatim)
                advance(len(outcomes))
    except NeedMore as need:
        path = args.request or ("ewcg.request" if args.output == "-" else f"{args.output}.request")
        write_bytes(path, need.request)
        steps = [
            f"\n  ewcg encode {shlex.quote(args.book)} DATA --source {shlex.quote(codec.names[k])} "
            f"--request {shlex.quote(path)} -o TOP-UP"
            for k in sorted({axis for axis, _, _ in decoding.needs})
        ]
        raise DecodeError(
            f"{need}. Wrote the request {path}. Have it answered:{''.join(steps)}\n"
            "Then decode again, with the top-ups beside the messages"
        ) from need
    return Output(
        {
            "samples": decoding.samples,
            "lossy": book.lossy,
            "error_probability": book.error_probability,
        },
        f"Wrote {args.output}: f for {decoding.samples:,} samples.",
    )


def _open(stack: ExitStack, path: str) -> Message:
    if path == "-":
        return Message(sys.stdin.buffer, "standard input")
    try:
        return Message(stack.enter_context(Path(path).open("rb")), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _read_ahead(chunks: Iterator[list[IntArray]]) -> Generator[list[IntArray], None, None]:
    """Read the next chunk on another core while this one is coded."""
    in_context = copy_context().run  # It holds the limits.
    with ThreadPoolExecutor(1) as reader:
        chunk = next(chunks, None)
        while chunk is not None:
            coming = reader.submit(in_context, lambda: next(chunks, None))
            yield chunk
            chunk = coming.result()


def _counted(batches: Batches, advance: Callable[[int], None]) -> Iterator[Sequence[IntArray]]:
    for batch in batches:
        yield batch
        advance(len(batch[0]))


def _write_rows(file: IO[bytes], book: Book, outcomes: IntArray, verbatim: bool) -> None:
    distinct = RowIndex([outcomes], len(outcomes))
    numbers = outcomes[distinct.representatives()]
    values = book.values[numbers[numbers < len(book.values)]].tolist()
    cells = [f"{csv_cell(value, verbatim)}\n" for value in (*values, None)]
    rows = np.array(cells, dtype=object)[distinct.ids].tolist()
    file.write("".join(rows).encode(errors="backslashreplace"))
