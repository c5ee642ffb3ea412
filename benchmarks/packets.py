"""Measure the link `packets` on real logs: its rate, and the memory and cycles of its C sender."""

import argparse
import csv
import json
import math
import sys
import tempfile
import tomllib
from fractions import Fraction
from pathlib import Path

import ewcg

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
import firmware  # noqa: E402

SIZES = {"warmest": (11, 24), "smog-alarm": (11, 168), "smog-mean": (51, 96)}
ON_THE_CHIP = 4000  # This many readings fit into the simulated AVR's flash, beside the encoder.


def export(book: ewcg.Codebook, source: str, folder: Path) -> dict:
    book.save(folder / "book")
    command = ("export", folder / "book", "--source", source, "-o", folder, "--json")
    return json.loads(firmware.call(sys.executable, "-m", "ewcg", *command).stdout)


def bit_packed(classes: int, size: int, rows: int) -> float:
    """Return the bits per row if each class is sent in a field of fixed width.

    A packet has a header of three bytes, and at most `size` bytes and `rows` rows.
    """
    bits = (classes - 1).bit_length()
    rows = min(rows, 8 * (size - 3) // max(bits, 1))
    return 8 * (3 + math.ceil(rows * bits / 8)) / rows


def measure(path: Path, sources: int) -> list[object]:
    """Return one problem's row of the table, after checking that the C and Python send the same."""
    size, rows = SIZES.get(path.stem, (51, 96))
    result = ewcg.run(path, packet_bytes=size, packet_rows=rows, loss=0.1)
    assert result.measured_error == result.loss.wrong == 0
    packed = sum(bit_packed(source.colors, size, rows) for source in result.sources.values())
    book = ewcg.design(path, packet_bytes=size, packet_rows=rows)
    with (path.parent / tomllib.loads(path.read_text())["samples"]).open() as file:
        log = list(csv.DictReader(file))
    figures = []
    for source in book.sources[:sources]:
        cells = [row[source] for row in log]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            stated = export(book, source, folder)
            prefix = stated["prefix"]
            lines = firmware.call(firmware.example(folder), text="\n".join(cells) + "\n").stdout
            assert lines.encode() == book.encode(source, [cell or None for cell in cells])
            sender, cells = book.sender(source), cells[-ON_THE_CHIP:]
            for cell in cells:
                sender.push(float(cell) if cell else None)
            sender.flush()
            step = (sources := book._codec.rule.sources).alphabets[sources.axis(source)].step or 1
            half, step = Fraction(1, 2), Fraction(str(step))
            steps = [math.floor(Fraction(cell) / step + half) if cell else None for cell in cells]
            chip = firmware.simulate(folder, prefix, steps)
            assert chip.packets == sender.outbox()
            flashes = [firmware.flash(c, folder, prefix) for c in (firmware.AVR, firmware.CORTEX)]
            assert flashes[0] <= stated["flash_bytes"] and chip.ram <= stated["ram_bytes"]
            figures.append([*flashes, chip.ram, round(chip.mean_cycles), chip.most_cycles])
    rates = [f"{packed:.1f}", f"{result.measured_rate:.2f}", f"{result.loss.known:.0%}"]
    return [f"`{path.stem}`", f"{size}, {rows}", *rates, *map(max, zip(*figures, strict=True))]


def main() -> None:
    """Print the table, with a row for each problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="more problem files, with samples")
    parser.add_argument("--only", nargs="+", help="the problems to measure")
    parser.add_argument("--sources", type=int, default=12, help="how many of each to build")
    args = parser.parse_args()
    paths = [ROOT / "examples" / "problems" / "warmest.toml"]
    paths += sorted(args.folder.glob("*.toml")) if args.folder else []
    headers = ["Problem", "Bytes, rows", "Classes, bit-packed", "Bits a row", "Known at 10 % loss"]
    headers += ["AVR flash", "Cortex-M0 flash", "AVR RAM", "Cycles a reading", "Most cycles"]
    print("|", " | ".join(headers), "|\n|" + "---|" * len(headers))
    for path in paths:
        if not args.only or path.stem in args.only:
            print("|", " | ".join(map(str, measure(path, args.sources))), "|", flush=True)


if __name__ == "__main__":
    main()
