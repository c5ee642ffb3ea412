"""Tables as people save them give the clean result, or a message that names the cause."""

import gzip
import io
import os
import sys
import threading
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import ewcg
from ewcg import EwcgWarning, InputError
from ewcg.formats.tables import TableFormat, csv_cell, read_indices, read_observed, row_error
from ewcg.model.alphabet import make_alphabet

pytestmark = pytest.mark.filterwarnings("error")

X = make_alphabet("X", {"min": -5, "max": 5000, "step": 1})
Y = make_alphabet("Y", [-1.5, 0.1, 1.234, 2, 1234])
MAYBE_X = make_alphabet("X", {"min": -5, "max": 9}, missing=True)
MAYBE_Y = make_alphabet("Y", Y.values, missing=True)
TOWN = make_alphabet("town", ["Zürich", "Омск", "Oslo, N", "NA"])
CLEAN = "X,Y\n3,-1.5\n-2,2\n"
VALUES = [[3, -2], [-1.5, 2]]


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def read(data, *alphabets, any_missing=False, **form):
    batches = list(read_indices(data, alphabets, TableFormat(**form), any_missing=any_missing))
    return [[a.labels[i] for batch in batches for i in batch[k]] for k, a in enumerate(alphabets)]


def observe(data, missing=(), **form):
    (alphabet,), (column,) = read_observed(data, {"X": None}, missing, TableFormat(**form))
    assert list(alphabet.values) == sorted(alphabet.values)
    return [alphabet.labels[i] for i in column]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        CLEAN + "\x1a",
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        gzip.compress(CLEAN.encode("utf-32"), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace(",", "|"),
        "X;Y\r\n3,0;-1,5\r\n-2;2\r\n",
        'X,Y\n3,"-1,5"\n-2,"2,0"\n',
        "sep=:\nX:Y\n3:-1.5\n-2:2\n",
        "X,Y\n+3.0,−1.5\n-２,0.2e1\n",
        ' x , "y"\n 3 , "-1.5" \n-2,2\n',
        "# X,Y\n3,-1.5\n-2,2\n",
        "Readings, 2024\n\nX,,\nnote,X,Y\n,3,-1.5\n,-2,2\n",
        "X,Y\n\n3,-1.5\n  \n-2,2\n\n,\n,\n",
        'Y,note,X,\n-1.5,"two\nlines, ""quoted""",3,\n2,5" nail,-2,,,\n',
        "X,Y,note\n3,-1.5\n-2,2,late\n",
        "x,X,Y\n0,3,-1.5\n0,-2,2\n",
        b"X,Y,\xb0F\n3,\x961.5,caf\xe9\n-2,2,?\n",
    ],
)
def test_spellings_of_one_table(save, content):
    assert read(save(content), X, Y) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "has no header"),
        ("X,Yy\n", "unknown column 'Y'. Did you mean 'Yy'"),
        ("X,Y,Y\n", "columns 2 and 3 are both called 'Y'"),
        ("X:Y\n1:2\n", "unknown column 'X'.*--delimiter"),
        ("Title\nX,Y\n1,2\n\n1,9\n", r"data.csv, line 5 \(row 2\): Y = 9 is outside"),
        ('X,Y,note\n1,2,"a\r\nb"\nabc,2\n', r"line 4 \(row 2\): X = 'abc' is not a number"),
        ("X,Y\n1,9\n-9,2\n", r"line 2 \(row 1\): Y = 9"),
        ("X,Y\n1,NA\n", r'row 1\): Y has no reading.*missing = \["Y"\]'),
        ("X,Y\n1\n", "Y has no reading"),
        ("X,Y\n1,2,5\n", "line 2 has 3 fields, but the header has 2"),
        ('X,Y,note\n1,2,"a\n1,2,b\n', "line 2: a quote opens"),
        ('X,Y,note\n1,2,"a\n1,2,"b\n', "line 2: a quote opens"),
        ('X,Y\n"1,234",2\n', "'1,234' could mean 1.234 or 1234.*--decimal"),
        ("X;Y\n1.234;2\n", "could mean"),
        ("X\tY\n1,5\t2\n1.234\t2\n", "could mean"),
        ("X;Y\n1,5;2\n2.5;2\n", "one decimal mark"),
        *((f"X,Y\n{cell},2\n", "not a number") for cell in ("inf", "1_0", "10²", "0x1", "1 2")),
    ],
)
def test_mistakes_are_named(save, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content), X, Y)


def test_what_settles_the_decimal_mark(save):
    assert read(save("Y\n1,234\n-1,5\n"), Y) == [[1.234, -1.5]]
    assert read(save("Y\n1,234\n"), Y, decimal="comma") == [[1.234]]
    assert read(save("Y\n1,234\n"), Y, decimal=".") == [[1234]]
    assert read(save("Y\n1.234\n"), Y) == [[1.234]]
    assert read(save("Y\n1.234,0\n1\u202f234\n1'234\n"), Y) == [[1234] * 3]
    assert read(save("X;Z\n2.000;0\n"), MAYBE_X) == [[2]]  # 2000 is out of the question.


def test_a_code_page_is_asked_for_only_when_it_matters(save):
    assert read(save("town\nОмск\nNA\n".encode("cp1251")), TOWN) == [["Омск", "NA"]]
    assert read(save("town\nZu\u0308rich \nOslo, N\n"), TOWN) == [["Zürich", "Oslo, N"]]
    assert read(save("Größe (°)\n1\n".encode("cp1252")), make_alphabet("größe (°)", [1])) == [[1]]
    path = save(b"X\n\xe9\n")
    for attempt in (lambda: observe(path), lambda: read(path, make_alphabet("X", ["é", "й"]))):
        with pytest.raises(InputError, match=r"line 2.*--encoding"):
            attempt()
    assert observe(path, encoding="cp1251") == ["й"]


def test_blank_lines_in_one_column_are_missing_readings(save):
    assert read(save("X\n1\n\n \n2\nNA\n\n"), MAYBE_X) == [[1, None, None, 2, None, None]]
    for end in ("\r", "\r\n", "\r\r\n"):
        assert read(save(end.join(["X", "1", "2", "", ""])), MAYBE_X) == [[1, 2, None]]
    assert read(save("X\n1\n2\n\n\n"), X, any_missing=True) == [[1, 2]]
    for content in ("X\n1\n\n2\n", 'X\n1\n""\n', "X,\n1,\n,\n2,\n"):
        with pytest.raises(InputError, match=r"line 3 \(row 2\): X has no reading"):
            read(save(content), X)


def test_every_reader_of_a_file_counts_the_same_rows(save):
    path = save("X,Y\n1,2\n\n,\n3,2\n")
    assert read(path, MAYBE_X) + read(path, MAYBE_Y) == [[1, None, 3], [2, None, 2]]
    with pytest.raises(InputError, match=r"line 4 \(row 2\): Y has no reading"):
        read(path, Y, any_missing=True)
    with pytest.warns(EwcgWarning, match="all empty, the first on line 4"):
        assert read(path, X) + read(path, Y) == [[1, 3], [2, 2]]


def test_a_totals_row_draws_a_warning(save):
    with pytest.warns(EwcgWarning, match="line 4 starts with 'Total'"):
        read(save("day,X\na,1\nb,2\nTotal,3\n\n"), X)


def test_a_header_alone_yields_nothing(save):
    assert list(read_indices(save("X,Y"), [X])) == []


def test_row_error_finds_the_line(save):
    path = save("Title\nX,Y\n1,2\n\n3,2\n")
    assert str(row_error(path, None, ["Y"], 1, "no")) == f"{path}, line 5 (row 2): no"
    assert str(row_error("-", None, ["Y"], 1, "no")) == "standard input, row 2: no"
    assert str(row_error([1, 2], None, ["Y"], 1, "no")) == "the data, row 2: no"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("3 3.0 -1 NA", [3, 3, -1, None]),
        ("2,5 1", [2.5, 1.0]),
        ("TRUE false NA", [True, False, None]),
        ("b a 1 None", ["b", "a", "1", "None"]),
        ("9007199254740993 9007199254740992", ["9007199254740993", "9007199254740992"]),
    ],
)
def test_observed_alphabets(save, cells, values):
    found = observe(save("\n".join(["X", *cells.split()])), ["X"])
    assert [(value, type(value)) for value in found] == [(value, type(value)) for value in values]


def test_observed_mistakes_and_limits(save):
    with pytest.raises(InputError, match=r"line 4 \(row 3\): X has no reading"):
        observe(save("X\n1\n1\nNA\n"))
    with pytest.raises(InputError, match="no reading of X"):
        observe(save("X\n"))
    with pytest.raises(InputError, match=r"line 4.*'#DIV/0!' is not a number"):
        observe(save("X\n1\n2\n#DIV/0!\n"))
    for name in ("alphabet", "rows"):
        with ewcg.limits(**{name: 2}), pytest.raises(InputError, match=f"--limit {name}="):
            observe(save("X\n1\n2\n3\n"))


def test_written_cells_are_safe_and_read_back_exactly(save):
    texts = ["=1+1", "'=1+1", "''=1+1", "-a", "+", "@x", "\tx", "\rx", " =x", "", "'", "'a", "a"]
    texts += [" a", "a ", " ", "NA", 'say "a"', '"', "a,b", "a;b", "a\r\nb", "a\nb", "f", "1", "é"]
    cells = [csv_cell(value) for value in [*texts, None]]
    assert not any(cell.lstrip('" ').startswith(tuple("=+-@\t\r")) for cell in cells)
    path = save("\n".join(["f", *cells]) + "\n")
    assert read(path, make_alphabet("f", texts, missing=True)) == [[*texts, None]]
    assert [csv_cell(value) for value in (True, -2, -0.1)] == ["true", "-2", "-0.1"]
    assert csv_cell("=1", verbatim=True) == "=1"


@pytest.mark.parametrize(
    "data",
    [
        {"y": (-1.5, 2), "X": np.array([3, -2]), "other": [object()]},
        pd.DataFrame({"X": pd.Categorical([3, -2]), "Y": ["-1.5", "2"]}, index=[7, 7]),
        np.array([(-1.5, 3), (2, -2)], dtype=[("Y", "f4"), ("X", "i1")]),
        np.array(VALUES).T,
        [(3, -1.5), (-2, 2)],
    ],
)
def test_tables_in_memory(data):
    assert read(data, X, Y) == VALUES


@pytest.mark.parametrize(
    "data",
    [
        [1, None],
        [1, pd.NA],
        np.array([1, np.nan]),
        np.ma.array([1, 2], mask=[False, True]),
        pd.Series([1, None], dtype="Int64"),
    ],
)
def test_missing_in_memory(data):
    assert read(data, MAYBE_X) == [observe(data, ["X"])] == [[1, None]]
    with pytest.raises(InputError, match="the data, row 2: X has no reading"):
        read(data, X)


def test_values_in_memory_keep_their_type():
    narrow = np.array([0.1], dtype=np.float32)
    assert read(narrow, Y) == [observe(narrow)] == [[0.1]]
    assert read(narrow, make_alphabet("Y", narrow)) == [narrow.tolist()]
    assert observe([Decimal("1.50"), Decimal(2)]) == [1.5, 2]
    assert observe(np.array(["2024-05-01"], dtype="datetime64[D]")) == ["2024-05-01 00:00:00"]
    assert observe(["007", "7"]) == ["007", "7"]
    identifiers = pd.Series([2**60, 2**60 + 1, None], dtype="Int64")
    assert observe(identifiers, ["X"]) == [str(2**60), str(2**60 + 1), None]


@pytest.mark.parametrize(
    "data", [{"X": [1], "Y": [2, 2]}, {"X": 1, "Y": 2}, {"X": [[1], 2], "Y": [2, 2]}, [1, 2], None]
)
def test_bad_shapes_in_memory(data):
    with pytest.raises(InputError):
        read(data, X, Y)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "npy"])
def test_each_format_from_a_file_from_standard_input_and_cut_short(save, monkeypatch, kind):
    frame, stream = pd.DataFrame({"X": [3, None, -2], "Y": [-1.5, 0.1, 2]}), io.BytesIO()
    if kind == "npy":
        np.save(stream, frame.to_records(index=False))
    else:
        getattr(frame, "to_excel" if kind == "xlsx" else f"to_{kind}")(stream)
    content = stream.getvalue()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(content))))
    for data in (save(content), "-"):
        assert read(data, MAYBE_X, Y) == [[3, None, -2], [-1.5, 0.1, 2]]
    with pytest.raises(InputError):
        read(save(content[:-4]), MAYBE_X, Y)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(CLEAN,), daemon=True).start()
    assert read(pipe, X, Y) == VALUES


def test_worksheets(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["none"]}).to_excel(book, sheet_name="About")
        pd.DataFrame({"X": [1], "Y": [9]}).to_excel(book, sheet_name="May", startrow=2)
        pd.DataFrame({"X": [2, None, 3]}).to_excel(book, sheet_name="June", index=False)
    assert read(path, X, sheet="may") == read(path, X, sheet=2) == [[1]]
    assert read(path, MAYBE_X, sheet="June") == [[2, None, 3]]
    for alphabet, sheet, message in [
        (X, None, "--sheet"),
        (X, "Juin", "Did you mean 'June'"),
        (X, "June", r"line 3 \(row 2\): X has no reading"),
        (Y, None, r"sheet 'May', line 4 \(row 1\): Y = 9"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, alphabet, sheet=sheet)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"ewcg\[xlsx\]"):
        read(path, X)


def test_a_pickled_array_is_refused(tmp_path):
    np.save(tmp_path / "data.npy", np.array([1], dtype=object))
    with pytest.raises(InputError, match="cannot be read as a NumPy array"):
        read(tmp_path / "data.npy", X)


@pytest.mark.parametrize(
    "form", [{"encoding": "hex"}, {"delimiter": '"'}, {"decimal": ";"}, {"sheet": 1.5}]
)
def test_a_format_checks_itself(form):
    with pytest.raises(InputError, match=next(iter(form))):
        TableFormat(**form)
