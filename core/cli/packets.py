"""What `export` does, and `encode` with a codebook of packets."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from ewcg.atomic import atomic_write, write_bytes
from ewcg.cli import arguments
from ewcg.cli.arguments import Output
from ewcg.codebook import Codebook
from ewcg.errors import InputError
from ewcg.export.files import export as export_files
from ewcg.runtime.arriving import arriving
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import ONE_WAY
from ewcg.runtime.lines import write_lines
from ewcg.runtime.logs import device_batches


def export(args: argparse.Namespace) -> Output:
    codec = Codebook.load(args.book, registry=arguments.registry(args))._codec
    made, folder = (
        export_files(codec, codec.rule.device(args.source), args.prefix),
        Path(args.folder),
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    for name, text in made.files.items():
        write_bytes(folder / name, text.encode())
    sizes = {key: getattr(made, key) for key in ("flash_bytes", "table_bytes", "ram_bytes")}
    return Output(
        {"source": args.source, "prefix": made.prefix, "files": list(made.files), **sizes},
        f"Wrote {', '.join(made.files)} in {folder}.\nOn an 8-bit AVR the encoder needs up to "
        f"{made.flash_bytes:,} bytes of flash ({made.table_bytes:,} of them tables) and "
        f"{made.ram_bytes:,} bytes of RAM, with its stack and the packet.",
    )


def encode_packets(codec: Codec, args: argparse.Namespace) -> Output:
    def read(data: Any) -> Iterator[Batch]:
        with device_batches(codec, device, data, table) as batches:
            yield from batches

    device, table = codec.rule.device(args.source), arguments.table(args)
    alphabets = [codec.rule.sources.alphabets[k] for k in codec.rule.devices[device].reads]
    if args.request:
        raise InputError(ONE_WAY)
    with ExitStack() as stack:
        file = _output(args, stack)
        batches: Iterable[Batch]
        if args.data == "-":
            batches = arriving(args.source, alphabets[0].missing, read)
        else:
            batches = stack.enter_context(device_batches(codec, device, args.data, table))
        samples, packets, size = write_lines(codec, device, batches, file, args.first_row or 0)
    rate = f" ({8 * size / samples:.4f} bits per sample)" if samples else ""
    lossy = codec.error_probability > 0
    return Output(
        {
            "source": args.source,
            "samples": samples,
            "bytes": size,
            "packets": packets,
            "lossy": lossy,
        },
        f"Wrote {args.output}: {samples:,} samples of {args.source} in {packets:,} packets, "
        f"{size:,} bytes{rate}.",
    )


def _output(args: argparse.Namespace, stack: ExitStack) -> IO[bytes]:
    """Standard input may never end, so its packets are not held back until all is well."""
    if args.data != "-":
        return stack.enter_context(atomic_write(args.output))
    if args.output == "-":
        return sys.stdout.buffer
    return stack.enter_context(Path(args.output).open("wb"))
