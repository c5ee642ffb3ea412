"""The header is chosen by the rule in docs/tables.md, whichever columns are read."""

import pytest

from ewcg import EwcgWarning, InputError
from ewcg.formats.tables import Log, TableFormat, Timing, column_names
from ewcg.formats.tables.timing import HOUR
from ewcg.model.alphabet import make_alphabet

pytestmark = pytest.mark.filterwarnings("error")

T = [f"2024-03-01 0{k}:00" for k in range(3)]
DATA = f"time,temp,hum\n{T[0]},20,50\n{T[1]},21,52\n{T[2]},23,55\n"
CLEAN = {"temp": [20, 21, 23], "hum": [50, 52, 55]}
GAP = {"temp": [None, 21, 23], "hum": [None, 52, 55]}
NAMED = {"name_column": "id", "value_column": "v"}


def long(first, second, header="time,id,v", times=T):
    rows = zip(times, *CLEAN.values(), strict=True)
    return f"{header}\n" + "".join(f"{t},{first},{a}\n{t},{second},{b}\n" for t, a, b in rows)


@pytest.fixture
def read(tmp_path):
    def columns(text, names, timed=False, **form):
        (path := tmp_path / "data.csv").write_text(text)
        alphabets = [make_alphabet(name, {"min": 0, "max": 99}, missing=True) for name in names]
        form = TableFormat(**{"time_column": "time" if timed else (), **form})
        log = list(Log(path, alphabets, form, Timing(HOUR) if timed else None, any_missing=True))
        return {a.name: [a.label(i) for _, c in log for i in c[k]] for k, a in enumerate(alphabets)}

    return columns


def check(read, text, expected, **settings):
    for names in (list(expected), *([name] for name in expected)):
        assert read(text, names, **settings) == {name: expected[name] for name in names}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    "above",
    [
        "Station,12,2024\n",
        "temp\n2024-03-01\n",
        "temp,20.5\nhum,3\n\n",
        "time,12:00\nsensor,temp\n",
        "Sensors:,temp,hum\n\n",
        "sensor,unit,offset\ntemp,C,0.5\nhum,%,1\n\n",
        "sensor,unit,offset\ntemp,C,0.5\nhum,%,1\n",
        "date,sensor,offset\n2024-01-01,temp,0.5\n2024-01-01,hum,1\n\n",
        "Source,Latitude,Longitude,Elevation\nmast,52.1,13.2,40\n",
        "a,b,c\n" + "1,2,3\n" * 20 + "\n",
        "nan,nan,nan\n",
        "# time, temp, hum\n",
    ],
)
def test_what_stands_above_the_header_is_skipped(read, above, timed):
    check(read, above + DATA, CLEAN, timed=timed)
    check(read, above + DATA.replace("20,50", "nan,nan"), GAP, timed=timed)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("above", ["stat,temp,hum\nmin,1,2\nmax,3,4\n\n", "key,temp\ngain,2\n"])
def test_a_summary_above_a_table_with_times_is_skipped_and_named(read, above, timed):
    with pytest.warns(EwcgWarning, match="skipped the table on line 1, and read the one on line"):
        check(read, above + DATA, CLEAN, timed=timed)


@pytest.mark.parametrize(
    "text",
    [
        "key,temp\ngain,2\n\ntemp,hum\n20,50\n",
        "Title\n\nSensors,temp,hum\ntemp,hum,n\n20,50,1\n",
        "temp,hum\n20,50\n\nkey,temp\ngain,2\n",
        f"time,temp\n{T[0]},2\n\ntime,hum,temp\n{T[1]},20,50\n",
    ],
)
def test_two_tables_that_fit_equally_are_refused(read, text):
    with pytest.raises(InputError, match=r"line 4 is a header with other columns"):
        read(text, ["temp"])


@pytest.mark.parametrize("delimiter", ",; \t")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("temp,hum\nnan,nan\n21,52\n23,55\n", GAP),
        ("temp,hum,7\nnan,nan,1\n21,52,1\n23,55,1\n", GAP),
        ("n,temp,hum,2024\n1,nan,nan,1\n2,21,52,1\n3,23,55,1\n", GAP),
        ("0,temp,hum\n1,20,50\n2,21,52\n3,23,55\n", CLEAN),
        ("1,2\n2,1\n1,1\n", {"1": [2, 1], "2": [1, 1]}),
        ("n,1,2\n7,2,1\n8,1,1\n", {"1": [2, 1], "2": [1, 1]}),
        ("Station,Berlin\n41,42\n2,1\n1,1\n", {"41": [2, 1], "42": [1, 1]}),
        ("time,400,410\n1,2,1\n2,1,1\n", {"410": [1, 1]}),
    ],
)
def test_gaps_and_numbers_in_the_first_rows(read, text, expected, delimiter):
    check(read, text.replace(",", delimiter), expected)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("times", [T, [1709251200 + 3600 * k for k in range(3)]])
@pytest.mark.parametrize("above", ["", "Export,,\n", "id,place,floor\n9,roof,3\n\n"])
@pytest.mark.parametrize("ids", [("4101", "4102"), ("20", "21"), ("0", "1"), ("a", "b")])
def test_long_tables_whose_sensors_have_any_names(read, ids, above, times, timed):
    expected = dict(zip(ids, CLEAN.values(), strict=True))
    check(read, above + long(*ids, times=times), expected, timed=timed, **NAMED)
    check(read, above + long(*ids, "time,sensor_id,temperature", times), expected, timed=timed)


@pytest.mark.parametrize(
    "above",
    ["Sensor,temp\nUnit,C\n\n", "Sensors,temp,hum\n", "name,min,max\ntemp,20,23\nhum,50,55\n\n"],
)
def test_a_legend_is_not_the_header(read, above):
    check(read, above + "temp,hum\nnan,nan\n21,52\n23,55\n", GAP)
    check(read, above + long("temp", "hum", "time,name,value"), CLEAN)


def test_a_header_with_a_number_above_a_row_of_units(read):
    rows = DATA.replace("\n", ",7\n").replace("hum,7\n", "hum,7\nUTC,degC,%,V\n")
    with pytest.warns(EwcgWarning, match="not a row: line 3"):
        check(read, "Station,12\n" + rows, CLEAN, timed=True)


def test_ids_that_were_saved_as_floats(read):
    check(read, long("41.0", "42.0"), {"41": CLEAN["temp"], "42": CLEAN["hum"]}, **NAMED)


def test_a_long_table_whose_first_reading_is_missing(read):
    text = long("temp", "hum", "time,name,value").replace(",20\n", ",nan\n").replace(",50", ",nan")
    check(read, text, GAP, timed=True)


def test_a_number_that_names_a_sensor_in_two_columns_is_refused(read):
    with pytest.raises(InputError, match=r"values of both a and b.*--name-column"):
        read(long(20, 21, "time,a,b"), ["20"], timed=True)


@pytest.mark.parametrize("name", ["", "Unnamed: 0"])
def test_the_one_unnamed_column_of_times_is_the_time(read, name):
    check(read, DATA.replace("time", name), CLEAN, timed=True)
    check(read, long("temp", "hum", f"{name},sensor,value"), CLEAN, timed=True)
    with pytest.raises(InputError, match="unknown column 'time'"):
        read(f"{name},temp\n0,20\n1,21\n", ["temp"], timed=True)
    with pytest.raises(InputError, match="Column 1 holds times but has no name"):
        read(f",,temp\n{T[0]},{T[1]},20\n", ["temp"], timed=True)


def test_a_header_too_far_down_is_named(read):
    with pytest.raises(InputError, match="header seems to be on line 301"):
        read("key,value\n" * 300 + DATA, ["temp"])


@pytest.mark.parametrize(
    "above", ["", "Station,12,2024\n", "a,b,c\n1,2,3\n\n", "Source,Place\nmast,52.1\n"]
)
@pytest.mark.parametrize("first", ["20,50", "nan,nan"])
def test_with_no_names_the_header_is_that_of_the_longest_table(tmp_path, above, first):
    (path := tmp_path / "data.csv").write_text(above + DATA.replace("20,50", first))
    assert column_names(path) == ["temp", "hum"]
