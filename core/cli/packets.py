"""The command `export`, and the command `encode` for a codebook that sends packets."""

import argparse
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from ewcg.atomic import atomic_write
from ewcg.cli import arguments
from ewcg.cli.arguments import Output
from ewcg.codebook import Codebook
from ewcg.errors import EwcgWarning, InputError
from ewcg.export.files import AVR_TABLE_BYTES, export_named
from ewcg.export.folder import write_folder
from ewcg.runtime.arriving import arriving
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import ONE_WAY
from ewcg.runtime.lines import write_lines
from ewcg.runtime.logs import device_batches


def export(args: argparse.Namespace) -> Output:
    """Write the sender of a device or of a group into a folder, and say what memory it needs."""
    codec = Codebook.load(args.book, registry=arguments.registry(args))._codec
    made, folder = export_named(codec, args.source, args.prefix), Path(args.folder)
    if kept := write_folder(folder, made):
        message = f"{', '.join(kept)} in {folder} did not come from an export, and stayed as it was"
        warnings.warn(message, EwcgWarning, stacklevel=2)
    library = [name for name in made.library if name not in kept]
    lines = [
        f"Wrote {', '.join(made.files)} in {folder}, with a sketch and the manifests for Arduino, "
        "PlatformIO, ESP-IDF and Zephyr."
    ]
    if made.members:
        lines.append(
            f"It serves {len(made.members):,} members. At start-up, call {made.prefix}_select with "
            f"the member's number, from 0 for {made.members[0]} on. The header lists them."
        )
    if fits := made.table_bytes <= AVR_TABLE_BYTES:
        lines.append(
            f"On an 8-bit AVR the encoder needs up to {made.flash_bytes:,} bytes of flash "
            f"({made.table_bytes:,} of them tables) and {made.ram_bytes:,} bytes of RAM, with its "
            "stack and the packet."
        )
    else:
        lines.append(
            f"It does not build for an 8-bit AVR, which can read {AVR_TABLE_BYTES:,} bytes of "
            f"tables, as it has {made.table_bytes:,}. On a 32-bit processor it needs about "
            f"{made.flash_bytes:,} bytes of flash and {made.ram_bytes:,} bytes of RAM."
        )
    sizes = {key: getattr(made, key) for key in ("flash_bytes", "table_bytes", "ram_bytes")}
    names = {"files": list(made.files), "library_files": library, "members": list(made.members)}
    return Output(
        {"source": args.source, "prefix": made.prefix, **names, **sizes, "fits_avr": fits},
        "\n".join(lines),
    )


def encode_packets(codec: Codec, args: argparse.Namespace) -> Output:
    """Write a device's packets for a log or for standard input, as `NAME HEX` lines."""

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
            comment = (table or {}).get("comment") or codec.form.comment
            batches = arriving([a.name for a in alphabets], alphabets[0].missing, read, comment)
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
    """Open the output. Standard input may never end, so its packets are written as they come."""
    if args.data != "-":
        return stack.enter_context(atomic_write(args.output))
    if args.output == "-":
        return sys.stdout.buffer
    return stack.enter_context(Path(args.output).open("wb"))
