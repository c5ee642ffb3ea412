"""The compiled scanner agrees with the interpreted one, the csv module and `float`."""

import csv
import random
import subprocess
import sys
from itertools import accumulate

import numpy as np
import pytest

from ewcg import InputError
from ewcg.formats import text
from ewcg.formats.tables import TableFormat, delimited, read_observed
from ewcg.model.alphabet import make_alphabet
from ewcg.solvers import scan

WORDS = ["a", "b, c", 'say "d"', "e\r\nf", "g\rh", "Zoë", "i;j"]
ALPHABETS = {
    "X": make_alphabet("X", {"min": -50, "max": 50, "step": 0.25}, missing=True),
    "word": make_alphabet("word", WORDS, missing=True),
}


def read(path, monkeypatch, block, fast, alphabets=ALPHABETS, form=None):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    monkeypatch.setattr(delimited, "COMPILE_BYTES", 0 if fast else 10**9)
    monkeypatch.setattr(delimited, "_ENOUGH_BYTES", 16)
    try:
        found, columns = read_observed(path, alphabets, (), form)
    except InputError as error:
        return str(error)
    return [[a.labels[i] for i in column] for a, column in zip(found, columns, strict=True)]


@pytest.mark.parametrize("seed", range(12))
def test_what_the_csv_module_writes_is_read_at_any_block_size(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    numbers = [rng.choice([None, rng.randint(-200, 200) / 4]) for _ in range(60)]
    words = rng.choices([*WORDS, None], k=60)
    with (tmp_path / "t.csv").open("w", encoding=["utf-8", "utf-16"][seed % 2], newline="") as file:
        writer = csv.writer(file, delimiter=",;\t"[seed % 3], quoting=seed // 6)
        writer.writerow(["note", "X", "word"])
        for number, word in zip(numbers, words, strict=True):
            spelled = rng.choice(["{}", "{:.2f}", " {:+.18e} "]).format(number or 0)
            writer.writerow([rng.choice(WORDS), "" if number is None else spelled, word])
    for block in (7, 64, 1 << 20):
        for fast in (False, True):
            assert read(tmp_path / "t.csv", monkeypatch, block, fast) == [numbers, words]


@pytest.mark.filterwarnings("ignore::ewcg.EwcgWarning")
def test_messy_files_give_one_result_or_are_always_refused(tmp_path, monkeypatch):
    rng, path, read_well = random.Random(0), tmp_path / "t.csv", 0
    pieces = ["1", "2", "-3", "4.5", "NA", '"1"', '""', " ", ",", *["\n", "\r\n", "\r"] * 4, '"']
    for _ in range(300):
        header = rng.choice(["X\n", "X,Y\r\n", "Y,X,Z\r"])
        header += (",".join("1" * len(header.split(","))) + "\n") * 9  # What rows look like.
        path.write_bytes((header + "".join(rng.choices(pieces, k=20))).encode())
        wanted = {"X": make_alphabet("X", range(-50, 50), missing=rng.random() < 0.8)}
        results = [
            read(path, monkeypatch, block, fast, wanted, TableFormat(decimal="."))
            for block, fast in ((1 << 20, False), (1 << 20, True), (rng.randint(4, 9), True))
        ]
        if isinstance(results[0], str):
            assert all(isinstance(result, str) for result in results)
        else:
            assert results[0] == results[1] == results[2]
            read_well += 1
    assert read_well > 20


def scanned(fields):
    ends = np.array(list(accumulate(map(len, fields))), dtype=np.int32)
    starts = np.append(np.int32(0), ends[:-1])
    out = np.empty(len(fields))
    data = np.frombuffer("".join(fields).encode(), np.uint8)
    scan.compiled(scan.numbers)(data, starts, ends, ord("."), out)
    return out


def test_numbers_are_rounded_as_float_rounds_them():
    rng = random.Random(1)
    fields = ["9007199254740993", "4503599627370497.5", "4503599627370496.500001", ".5", "5.", "-0"]
    for _ in range(20_000):
        x = rng.uniform(-1, 1) * 10 ** rng.randint(-3, 8)
        fields += [repr(x), f"{x:.18e}", f"{x:.3f}", f"{rng.randrange(999)}.{rng.getrandbits(70)}"]
    out, truth = scanned(fields), np.array([float(field) for field in fields])
    left = np.isnan(out)
    assert (out[~left] == truth[~left]).all()
    assert left.mean() < 0.05


def test_other_fields_are_left_to_the_general_reader():
    fields = ["", "-", ".", "1e", "1e+", "e1", "1.2.3", "1,5", "1 2", '"1', "--1", "1e99999"]
    assert np.isnan(scanned(fields)).all()


def test_a_small_file_does_not_load_numba(tmp_path):
    (tmp_path / "t.csv").write_text("X\n1\n")
    code = (
        "import sys; from ewcg.formats.tables import read_observed; "
        "read_observed(sys.argv[1], {'X': None}, ()); assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "t.csv"], check=True)
