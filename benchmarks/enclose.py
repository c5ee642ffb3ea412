"""Time `Function.enclose` and exact decimal arithmetic, beside an entropy coder and plain floats.

python benchmarks/enclose.py FOLDER, where the folder holds problem files with sample rows.
"""

import sys
import time
from pathlib import Path

import constriction
import numpy as np

from ewcg import Problem
from ewcg.model.alphabet import make_alphabet
from ewcg.model.formula import Formula

CELLS = 1 << 22
TABLES = {
    "X - Y >= 0.1": lambda x, y: x - y >= 0.1,
    "round(X * Y / 7)": lambda x, y: np.rint(x * y / 7),
    "X / (Y + 0.5) + 0.3": lambda x, y: x / (y + 0.5) + 0.3,
    "0.00000199 * X**2 * Y**2 - 0.22475541 * X * Y": lambda x, y: (
        0.00000199 * x**2 * y**2 - 0.22475541 * x * y
    ),
}


def seconds(function, *arguments, repeats=1):
    function(*arguments)
    start = time.process_time()
    for _ in range(repeats):
        function(*arguments)
    return (time.process_time() - start) / repeats


def coder_time():
    """Return the seconds that constriction's ANS coder takes to decode one symbol of two bits."""
    model = constriction.stream.model.Categorical(np.full(4, 0.25), perfect=False)
    coder = constriction.stream.stack.AnsCoder()
    coder.encode_reverse(np.random.default_rng(0).integers(4, size=CELLS, dtype=np.int32), model)
    words = coder.get_compressed()
    return seconds(lambda: constriction.stream.stack.AnsCoder(words).decode(model, CELLS)) / CELLS


def boxes(path):
    """Return a problem's function, and the low and high ends of an interval around each reading.

    Each interval is about 1/256 of its source's range.
    """
    statement = Problem.load(path)._statement
    sizes = np.array([[len(alphabet.values)] for alphabet in statement.sources.alphabets])
    readings = np.array(statement.readings)
    readings = np.tile(readings, CELLS // readings.size + 1)
    width = sizes // 256 + 1
    gaps, low = (readings < 0) | (readings >= sizes), readings // width * width
    high = np.where(gaps, sizes - 1, np.minimum(low + width - 1, sizes - 1))
    return statement.function, np.where(gaps, 0, low).astype(np.int32), high.astype(np.int32)


def main(folder):
    """Print the time of `enclose` on each problem in the folder, and that of exact decimals."""
    bare = coder_time()
    print("problem        ns a reading   / coder   matters, ns   one row, µs   settled")
    for path in sorted(Path(folder).glob("*.toml")):
        f, low, high = boxes(path)
        each = seconds(f.enclose, low, high) / low.size
        matters = seconds(f.matters, low[:, :2000], high[:, :2000]) / low[:, :2000].size
        one = seconds(f.enclose, low[:, :1], high[:, :1], repeats=50)
        settled = f.enclose(low, high).settled.mean()
        print(
            f"{path.stem:14} {each * 1e9:12.1f} {each / bare:9.2f} "
            f"{matters * 1e9:13.0f} {one * 1e6:13.0f} {settled:9.0%}"
        )
    alphabets = [make_alphabet(name, {"min": 0, "max": 102.3, "step": 0.1}) for name in "XY"]
    cells = list(np.indices((1024, 1024)).reshape(2, -1))
    for text, in_floats in TABLES.items():
        exact = seconds(Formula(text, alphabets).listed, cells)
        floats = seconds(lambda f=in_floats: f(*(cell / 10 for cell in cells)))
        print(
            f"{text}: {exact / 2**20 * 1e9:.0f} ns a cell, {exact / floats:.1f} times plain floats"
        )


if __name__ == "__main__":
    main(sys.argv[1])
