"""Files as loggers write them give the rows of their clean twins, whichever columns are read."""

import io
import random
import re
import warnings
import zipfile
from dataclasses import replace

import pandas as pd
import pytest

from ewcg import EwcgWarning, InputError
from ewcg.formats import text
from ewcg.formats.tables import TableFormat, column_names, delimited, read_indices, read_observed
from ewcg.model.alphabet import make_alphabet

pytestmark = pytest.mark.filterwarnings("error")

TEMP = make_alphabet("temp", {"min": -10, "max": 40}, missing=True)
HUM = make_alphabet("hum", {"min": 0, "max": 100}, missing=True)
CLEAN = [[20, 21, 23, 22], [50, 52, 55, 58]]
GAP = [[20, None, 23, 22], [50, 52, 55, 58]]
HEAD, TAIL = "time,temp,hum\n1,20,50\n2,21,52\n", "3,23,55\n4,22,58\n"
INFLUX = (
    "#group,false,false,false,false,false\r\n#datatype,string,long,dateTime:RFC3339,double,double"
    "\r\n#default,_result,,,,\r\n,result,table,_time,temp,hum\r\n"
)
TOA5 = (
    '"TOA5","Mast1","CR1000","1001","CR1000.Std.32","CPU:met.CR1","111","Hourly"\r\n'
    '"TIMESTAMP","RECORD","temp","hum"\r\n"TS","RN","Deg C","%"\r\n"","","Avg","Smp"\r\n'
)
NDBC = (
    "#YY  MM DD hh  temp   hum\n#yr  mo dy hr  degC     %\n2024 03 01 00    20    50\n"
    "2024 03 01 01    MM    52\n2024 03 01 02    23    55\n2024 03 01 03    22    58\n"
)
LONG = (
    "entity_id,state,last_changed\ntemp,20,2024-03-01T00:00:00Z\ntemp,21,2024-03-01T01:00:00Z\n"
    "hum,52,2024-03-01T01:00:00Z\nhum,50,2024-03-01T00:00:00Z\n"
)


@pytest.fixture
def save(tmp_path):
    def write(content):
        (tmp_path / "data.csv").write_bytes(
            content.encode("latin-1") if isinstance(content, str) else content
        )
        return tmp_path / "data.csv"

    return write


def read(data, *alphabets, **form):
    batches = list(read_indices(data, alphabets, TableFormat(**form), any_missing=True))
    return [[a.label(i) for batch in batches for i in batch[k]] for k, a in enumerate(alphabets)]


def told(*args, **form):
    """Return the columns, and the lines that at most one warning names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        columns = read(*args, **form)
    assert len(caught) <= 1
    return columns, [int(n) for w in caught for n in re.findall(r"line (\d+)", str(w.message))]


def stamped(rows):
    return "".join(f'"2024-03-01 0{k}:00:00",{k},{row}\r\n' for k, row in rows)


@pytest.mark.parametrize(
    ("content", "columns", "lines"),
    [
        (HEAD + "# battery changed\n3,23,55\nradio down\n4,22,58\nclosed\n", CLEAN, [4, 6, 8]),
        (HEAD + "#9,9,9\n// a, b, c, d\nrestart,,\n" + TAIL, CLEAN, [4, 5, 6]),
        (HEAD + "Battery low,3.1\n2024-03-01 10:00 radio down\n" + TAIL, CLEAN, [4, 5]),
        (HEAD + "2,radio down\nWARN: low battery, 3.1V, retry\n" + TAIL, CLEAN, [4, 5]),
        (HEAD + "rst:0x1 (POWERON),boot:0x13\nclk:0,q:0,d:0,cs:0\n" + TAIL, CLEAN, [4, 5]),
        (HEAD + "time,temp,hum\n" + TAIL, CLEAN, [4]),
        (HEAD + "\xef\xbb\xbftime,temp,hum\n" + TAIL, CLEAN, [4]),
        ("# time, hum, temp, and more\n" + HEAD + "# hum, temp, and, more\n" + TAIL, CLEAN, [5]),
        (HEAD + "3,2time,temp,hum\n" + TAIL, CLEAN, [4]),
        (HEAD.replace("hum\n", "hum\ns,degC,%\n") + TAIL, CLEAN, [2]),
        (HEAD.replace("hum\n", "hum\ns,-,1\n") + TAIL, CLEAN, [2]),
        (HEAD.replace("hum\n", "hum\n----,----,---\n") + TAIL, CLEAN, [2]),
        (HEAD + "2024-03-01 10:00,battery changed,\n" + TAIL, CLEAN, [4]),
        (HEAD.replace("hum\n", "hum\n,-,-\n") + TAIL, CLEAN, [2]),
        (HEAD + TAIL + ",,\n", [[*column, None] for column in CLEAN], [6]),
        (HEAD + TAIL + "\0" * 5000, CLEAN, [6]),
        (HEAD + TAIL + "\xff" * 5000, CLEAN, [6]),
        ((HEAD + TAIL).encode("utf-16-le") + bytes(3000), CLEAN, [6]),
        (HEAD + "\0" * 512 + TAIL, CLEAN, [4]),
        (HEAD + "3,2" + "\0" * 512 + TAIL, CLEAN, [4]),
        (HEAD + "\0" * 512 + "9,9\n" + TAIL, CLEAN, [4]),
        ((HEAD + TAIL).replace("\n", "\n\0"), CLEAN, [6]),
        (HEAD + TAIL + "5,2", CLEAN, [6]),
        (HEAD + TAIL + "5,2" + "\xff" * 99, CLEAN, [6]),
        (HEAD + TAIL + '"2024-03-', CLEAN, [6]),
        ("temp,hum,volt\n20,50,3.3\n21,52,3.3\n23,55,3.3\n22,58,3.3\n22,5", CLEAN, [6]),
        (
            f"{INFLUX},,0,2024-03-01T00:00:00Z,20,50\r\n,,0,2024-03-01T01:00:00Z,21,52\r\n\r\n"
            f"{INFLUX},,1,2024-03-01T02:00:00Z,23,55\r\n,,1,2024-03-01T03:00:00Z,22,58\r\n\r\n",
            CLEAN,
            [8, 9, 10, 11],
        ),
        (
            TOA5
            + stamped(enumerate(["20,50", '"NAN",52']))
            + TOA5
            + stamped(enumerate(["23,55", "22,58"], 2)),
            GAP,
            [3, 4, 7, 8, 9, 10],
        ),
        (NDBC, GAP, [2]),
        ("# temp   hum\n    20    50\n          52\n    23    55\n    22    58  \n", GAP, []),
        ("temp  hum\tx\n20 50\t1\n21 52 1\n23  55 1\n22 58 1\n", CLEAN, []),
        (
            "time temp hum\n"
            + "".join(
                f"2024-03-01 0{k}:00 {t} {h}\n" for k, (t, h) in enumerate(zip(*CLEAN, strict=True))
            ),
            CLEAN,
            [],
        ),
        (
            re.sub("(?m)^(?=.)", "10:00:00.100 -> ", "temp,hum\r\n20,50\n21,52\n23,55\n22,58\n"),
            CLEAN,
            [],
        ),
        *(
            (HEAD.replace("21", word) + TAIL, GAP, [])
            for word in ("unavailable", "INF", "--", "-200")
        ),
        ("Date;Time;temp;hum;;\n1/3/24;18.00.00;-200,0;50,0;;\n", [[None], [50]], []),
    ],
    ids=lambda value: "" if isinstance(value, list) else repr(value[-24:]),
)
def test_lines_that_are_not_rows_are_named_and_shift_nothing(save, content, columns, lines):
    path = save(content)
    assert told(path, TEMP, HUM) == (columns, lines)
    assert told(path, TEMP) == (columns[:1], lines)
    assert told(path, HUM) == (columns[1:], lines)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("id,hum\n#1,50\n#2,52\n#3,NA\n", [50, 52, None]),
        ("id,hum\npump,50\n#5 fan,52\nvalve,55\n#N/A,58\n", CLEAN[1]),
        ("temp,hum\n20,50\nERR,ERR\nNA,NA\n#DIV/0!,58\n", [50, None, None, 58]),
        ("temp,hum\nNA,NA\n20,50\n21,52\n", [None, 50, 52]),
        ("temp,hum,note\n20,50,a\n21,52\n23,55,b\n22,58", CLEAN[1]),
        ("when,hum\nTBD,50\n2024-03-01,52\nsoon,55\n2024-03-02,58\n2024-03-03,1\n", [*CLEAN[1], 1]),
        ("room,hum\n101,50\nLab 3,NA\nLab 3,55\n102,58\n7,1\n", [50, None, 55, 58, 1]),
        ("id,room,hum\n#63,7,50\n#72,Hall,52\n#74,9,NA\n", [50, 52, None]),
        ("Title,,\n101,hum,102\n1,50,1\n2,52,2\n", [50, 52]),
    ],
)
def test_odd_rows_stay_rows(save, content, values):
    assert read(save(content), HUM) == [values]


def test_words_that_a_source_lists_are_no_units(save):
    card = make_alphabet("X", ["A", "K", "2", "3", "X"])
    assert read(save("X,Y\nA,K\n2,3\n3,2\nX,Y\n"), card) == [["A", "2", "3", "X"]]


def test_a_single_column(save):
    path = save("hum\npct\n50\n# note\n\nhum\nradio is down\nunknown\n58\n\0\0\0\0")
    assert told(path, HUM) == ([[50, None, None, 58]], [2, 4, 6, 7, 10])
    for failure in ("E17", "sensor error"):
        with pytest.raises(InputError, match=r"line 3.*--marker"):
            read(save(f"hum\n50\n{failure}\n58\n"), HUM)
    assert told(save("time,hum\n1,50\n2,door opened\n3,58\n"), HUM) == ([[50, 58]], [3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "time,hum,temp\n3,55,23\n", "line 4 is a header with other columns"),
        ("temp hum volt\n20 50 3\n21  52 3\n  23    5\n", "line 4 has 2 of the 3 columns"),
        (
            "id,low,top,time\ntemp,1,2,2024-03-01\nhum,3,4,2024-03-01\n",
            "top, time, and.*values of id",
        ),
        (LONG.replace("hum", "hun"), "entity_id: unknown sensor 'hum'. Did you mean 'hun'"),
        (LONG + "hum,51,2024-03-01T00:00:00Z\n", "line 5 and line 6: hum has two readings"),
        (LONG + "hum,x,2024-03-02T00:00:00Z\n", r"line 6 \(row 5\): hum = 'x' is not a number"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content), TEMP, HUM)


def test_a_cut_that_cannot_be_proven_draws_a_warning(save):
    assert told(save(HEAD + TAIL[:-2]), HUM) == ([[50, 52, 55, 5]], [5])
    assert told(save(HEAD + "3,2\n" + TAIL), TEMP) == ([[20, 21, 2, 23, 22]], [4])


def test_a_named_space_may_pad_or_enclose_an_empty_cell(save):
    path = save("temp hum note\n20 50 ok\n 9 12\n23 55 ok\n")
    assert told(path, TEMP, HUM, delimiter="space")[0] == [[20, 9, 23], [50, 12, 55]]
    path = save("temp hum note\n20 50 ok\n21  ok\n  \n 5 ok\n")
    assert read(path, TEMP, HUM, delimiter=" ") == [[20, 21, None, None], [50, None, None, 5]]


def test_markers_and_comments_that_the_user_names(save):
    path = save("temp,hum\n20,99.0\nE1,50\nI,2\n-200,99\n")
    found, lines = told(path, TEMP, HUM, markers=["hum=99", "E1", -200], comment="I")
    assert (found, lines) == ([[20, None, None], [None, 50, None]], [4])
    with pytest.raises(InputError, match="temp = -200 is outside"):
        read(save("temp\n-200\n"), replace(TEMP, missing=False))
    beyond = make_alphabet("temp", {"min": 0, "max": 9, "overflow": True})
    with pytest.warns(EwcgWarning, match="beyond the range.*--marker -9999"):
        assert read(save("temp\n-9999\n"), beyond) == [[float("-inf")]]


def test_a_column_of_numbers_never_becomes_text(save):
    def observe(data, **form):
        return read_observed(data, {"temp": None}, ["temp"], TableFormat(**form))[0][0].values

    with pytest.warns(EwcgWarning, match="line 2"):
        assert observe(save("time,temp\ns,degC\n1,9\n2,12\n")) == (9, 12)
    assert observe(save("temp\n9\nunavailable\n12\n")) == (9, 12)
    assert observe({"temp": ["9", "unavailable", "12"]}) == (9, 12)
    with pytest.raises(InputError, match=r"line 4.*'x' is not a number"):
        observe(save("temp\n0\n0\nx\n1\ny\n"))
    with pytest.warns(EwcgWarning, match="does not compare as numbers"):
        observe(save("temp\n9C\n12C\n"))
    assert observe(save("temp\n9 C\nNA\n12 C\n")) == (9, 12)
    with pytest.warns(EwcgWarning, match="--marker -200"):
        assert observe(save("temp\n9\n-200\n12\n")) == (-200, 9, 12)
    assert observe(save("temp\n9\n-200,0\n12\n"), markers=-200) == (9, 12)


def test_the_long_format_meets_by_equal_times(save):
    assert read(save(LONG), TEMP) + read(save(LONG), HUM) == [[20, 21], [50, 52]]
    respelled = LONG.replace("temp,21", "\nTEMP.,21")
    assert read(save(respelled), TEMP, HUM) == [[20, 21], [50, 52]]
    assert read(pd.read_csv(save(LONG)), HUM, TEMP) == [[50, 52], [20, 21]]
    path = save(LONG + "hum,55,2024-03-01T00:30:00Z\n")
    assert read(path, TEMP, HUM) == [[20, None, 21], [50, 55, 52]]
    assert read_observed(path, {"hum": None}, ())[1][0].tolist() == [0, 2, 1]
    with pytest.raises(InputError, match="temp has no reading at 2024-03-01 00:30"):
        read(path, replace(TEMP, missing=False))
    path = save(LONG.replace("entity_id,state", "what,level"))
    assert read(path, HUM) == [[50, 52]]
    path = save("time,id,low,top\n2,temp,1,2\n1,hum,3,4\n2,hum,5,6\n1,temp,7,8\n")
    assert read(path, TEMP, HUM, value_column="top") == [[8, 2], [4, 6]]


@pytest.mark.parametrize("title", ["", "Details,,When\n"])
@pytest.mark.parametrize(("lost", "left"), [("temp,20", [None, 21]), ("temp,21", [20, None])])
def test_the_long_format_may_start_with_a_missing_reading(save, title, lost, left):
    path = save(title + LONG.replace(lost, "temp,unavailable"))
    with pytest.warns(EwcgWarning, match="many of its times lack a reading"):
        assert read(path, TEMP) == [left]
    assert read(path, TEMP, HUM) == [left, [50, 52]]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (HEAD, ["temp", "hum"]),
        ("Site 7,,\n\n" + HEAD, ["temp", "hum"]),
        (TOA5 + stamped([(0, "20,50")]), ["RECORD", "temp", "hum"]),
        (INFLUX + ",,0,2024-03-01T00:00:00Z,20,50\r\n", ["result", "table", "temp", "hum"]),
        (NDBC, ["#YY", "MM", "DD", "hh", "temp", "hum"]),
        ("a;b\n1,5;2,5\n3,5;4,5\n", ["a", "b"]),
        ("a   b\n1,5  2,5\n3,5  4,5\n", ["a", "b"]),
        ("Temp F,Hum %\n1, 2\n", ["Temp F", "Hum %"]),
        ("101,102\n1,2\n", ["101", "102"]),
        (LONG, ["temp", "hum"]),
    ],
)
def test_column_names(save, content, names):
    assert column_names(save(content)) == names


def test_a_worksheet_skips_the_same_lines(save):
    rows, stream = (
        [["degC", "%"], [20, 50], ["radio down", None], ["temp", "hum"], [21, 52]],
        io.BytesIO(),
    )
    pd.DataFrame(rows, columns=["temp", "hum"]).to_excel(stream, index=False)
    assert told(save(stream.getvalue()), HUM) == ([[50, 52]], [2, 4, 5])


def test_a_zip_archive_is_called_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", HEAD)
    with pytest.raises(InputError, match=r"is a zip archive.*Unpack it"):
        read(tmp_path / "data.zip", TEMP)


@pytest.mark.parametrize("mark", [",", ";", "   "])
def test_noise_between_rows_changes_nothing_at_any_block_size(save, monkeypatch, mark):
    rng, header = random.Random(0), mark.join(["time", "temp", "hum"])
    noise = ["# 1 2 3", "", header, "link lost", "boot", "\0" * 40, "\xff" * 40, "SD: 3 files open"]
    noise += ["link is up", "found 3 sensors", "INFO,boot,ok"]
    monkeypatch.setattr(delimited, "COMPILE_BYTES", 0)
    monkeypatch.setattr(delimited, "_COLUMN_BYTES", 1)
    monkeypatch.setattr(delimited, "_ENOUGH_BYTES", 400)
    for _ in range(8):
        monkeypatch.setattr(text, "BLOCK_BYTES", rng.randint(30, 300))
        rows = [(k, rng.randint(-10, 40), rng.choice([None, *range(9)])) for k in range(80)]
        lines = [mark.join(map(str, row)).replace("None", "NA") for row in rows]
        for _ in range(20):
            lines.insert(rng.randint(0, len(lines)), rng.choice(noise))
        found, _ = told(save("\n".join([header, *lines, ""])), TEMP, HUM)
        assert found == [[row[k] for row in rows] for k in (1, 2)]
