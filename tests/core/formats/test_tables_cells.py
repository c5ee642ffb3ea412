"""A cell means the same in a column of a file, in memory, and when it is read alone."""

import math
import random
import warnings

import numpy as np
import pytest

from ewcg import EwcgWarning, InputError
from ewcg.formats.tables import (
    CellReader,
    TableFormat,
    csv_cell,
    delimited,
    read_indices,
    read_observed,
)
from ewcg.model.alphabet import make_alphabet

pytestmark = pytest.mark.filterwarnings("error")

SPECS = [
    {"min": -30, "max": 50},
    {"min": -30, "max": 50, "overflow": True},
    {"min": -3, "max": 40, "step": 0.1},
    {"min": 0, "max": 40, "step": 0.3, "overflow": True},
    [-1.5, 0.1, 1, 20, 1234],
    [False, True],
    ["off", "on", "1", "NA"],
]
CELLS = [
    *(None, math.nan, True, False, 0, 1, 20, -127, 99.0, 999, -9999, 0.35, 20.05, 40.04, 1e30),
    *("", "NA", "unavailable", "ERR", "E1", "on", "OFF", "yes", "1", " 20 ", "20.5", "20,5", "0.1"),
    *(
        "1.234",
        "1,234",
        "-127",
        "-127.0",
        "99.0",
        "20 °C",
        "1 °C",
        "-127 °C",
        "1 kW",
        "nan °C",
        "x",
    ),
]


@pytest.fixture
def save(tmp_path):
    def write(*cells):
        lines = [f"{k},{csv_cell(cell, verbatim=True)}\n" for k, cell in enumerate(cells)]
        (tmp_path / "data.csv").write_text("".join(["n,x\n", *lines]), "utf-8")
        return tmp_path / "data.csv"

    return write


def read(data, alphabet, **form):
    batches = read_indices(data, [alphabet], TableFormat(**form))
    return [alphabet.label(index) for (column,) in batches for index in column.tolist()]


def outcome(action):
    """Return the labels and the warnings without their place, or None after a refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            labels = action()
        except InputError:
            return None
    return labels, {str(w.message).partition(": ")[2] for w in caught}


def one_by_one(cells, alphabet, from_text=False, **form):
    reader = CellReader(alphabet, TableFormat(**form), from_text=from_text)
    indices = [reader.index(cell) for cell in cells]
    return [None if index is None else alphabet.values[index] for index in indices]


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_single_cells_are_read_as_a_column_is(save, spec):
    rng, accepted = random.Random(str(spec)), 0
    for _ in range(120):
        alphabet = make_alphabet("x", spec, missing=rng.random() < 0.8)
        form = {"markers": rng.choice([(), [-127, "E1"], ["x=99", "y=20"]])}
        form["decimal"] = rng.choice([None, "point", "comma"])
        cells = rng.choices(CELLS, k=rng.choice([1, 1, 2, 3]))
        if "1,234" in cells or "1.234" in cells:  # A column may look ahead for its decimal mark.
            form["decimal"] = form["decimal"] or "comma"
        alone = outcome(lambda: one_by_one(cells, alphabet, **form))  # noqa: B023
        whole = outcome(lambda: read({"x": cells}, alphabet, **form))  # noqa: B023
        if len({*map(repr, cells)}) == len({*cells}):  # In a column, True and 1 are one cell.
            assert alone == whole, (cells, form)
        texts = [cell for cell in cells if isinstance(cell, str)]
        alone = outcome(lambda: one_by_one(texts, alphabet, True, **form))  # noqa: B023
        assert alone == outcome(lambda: read(save(*texts), alphabet, **form)), (texts, form)  # noqa: B023
        accepted += whole is not None
    assert accepted > 15


@pytest.mark.parametrize("spec", SPECS[:4], ids=str)
def test_single_numbers_are_rounded_as_a_column_is(spec):
    alphabet = make_alphabet("x", spec)
    numbers = (np.arange(801) / 20 if "step" in spec else np.arange(-30, 51)).tolist()
    assert one_by_one(numbers, alphabet) == read(np.array(numbers), alphabet)


def test_a_single_cell_obeys_markers_and_the_decimal_comma():
    frost = make_alphabet("t", {"min": -30, "max": 2000, "overflow": True}, missing=True)
    assert one_by_one([20, -127, "-127", 21], frost, markers=[-127]) == [20, None, None, 21]
    assert one_by_one(["1.234"], frost, decimal="comma") == [1234]
    strict = make_alphabet("t", {"min": 0, "max": 9})
    assert CellReader(strict, allow_missing=True).index("unavailable") is None
    with pytest.raises(InputError, match="t has no reading"):
        CellReader(strict).index(None)
    with pytest.raises(InputError, match="outside its alphabet"):
        CellReader(strict, allow_missing=True).index(10)


@pytest.mark.parametrize("fill", ["99.0", "999", "99.9", "-9.99", "255", "6553.5", "9.96921e36"])
def test_a_fill_value_beyond_the_range_is_named(save, fill):
    gust = {"min": 0, "max": 40, "step": 0.1}
    with pytest.warns(EwcgWarning, match="read as beyond the range.*--marker"):
        read(save("8.4", fill), make_alphabet("x", {**gust, "overflow": True}))
    with pytest.raises(InputError, match=r"outside its alphabet.*--marker"):
        read(save("8.4", fill), make_alphabet("x", gust))
    overflowing = make_alphabet("x", {**gust, "overflow": True}, missing=True)
    assert read(save("8.4", fill, "57"), overflowing, markers=[fill]) == [8.4, None, math.inf]


@pytest.mark.parametrize("compiled", [False, True])
def test_units(save, monkeypatch, compiled):
    monkeypatch.setattr(delimited, "COMPILE_BYTES", 0 if compiled else 10**6)
    x = make_alphabet("x", {"min": -50, "max": 2000, "step": 0.5}, missing=True)
    for unit in (" °C", "°F", "%", " %RH", " km/h", " µg/m³", "hPa", " deg C", "\u00a0m/s2", " m"):
        cells = [f"20.5{unit}", "NA", f"-3{unit}", "-127", f"-127{unit}"]
        assert read(save(*cells), x, markers=[-127]) == [20.5, None, -3, None, None]
    assert read(save("1.020,5 hPa", "999,5 hPa"), x) == [1020.5, 999.5]
    for cells, message in [
        (["850 W", "1.20 kW"], r"line 3.*'1.20 kW' has the unit kW, but .* the unit W"),
        (["850", "1.2 K"], "has the unit K, but .* no unit"),
        (["850 W", "12"], "'12' has no unit, but .* the unit W"),
        *(([cell], "not a number") for cell in ("1.2k", "33.9 S", "6 PM", "0 ERR", "1e", "0x2")),
    ]:
        with pytest.raises(InputError, match=message):
            read(save(*cells), x)


def test_on_and_off_are_booleans(save):
    switch = make_alphabet("x", [False, True], missing=True)
    assert read(save("on", "OFF", "unavailable", "On"), switch) == [True, False, None, True]


def test_observed_states_and_units(save):
    def observe(*cells, missing=("x",)):
        (alphabet,), (column,) = read_observed(save(*cells), {"x": None}, missing)
        return [alphabet.label(index) for index in column]

    assert observe("off", "unavailable", "on", "Unknown") == ["off", None, "on", None]
    assert observe("true", "unavailable", "false") == [True, None, False]
    with pytest.warns(EwcgWarning, match="'unavailable' was taken for a state.*`gaps`"):
        assert observe("on", "unavailable", missing=()) == ["on", "unavailable"]
    assert observe("20,5 °C", "", "9 °C") == [20.5, None, 9]
    assert observe("4G", "5G") == ["4G", "5G"]
    with pytest.warns(EwcgWarning, match="the units W and kW"):
        observe("850 W", "1.2 kW")
