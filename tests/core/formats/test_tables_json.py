"""JSON gives the rows that the same data give as CSV."""

import gzip
import json

import pytest

from ewcg import EwcgWarning, InputError
from ewcg.formats import text
from ewcg.formats.tables import Log, TableFormat, Timing, column_names, read_observed
from ewcg.formats.tables.timing import HOUR
from ewcg.model.alphabet import make_alphabet

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = {"temp": [20.5, 21.0, None], "hum": [50, 52, 55]}
TIMES = [f"2024-03-01T0{k}:00:00Z" for k in range(3)]
ROWS = [
    {"time": time, "note": 'é "}]\\', "temp": temp, "hum": hum}
    for time, temp, hum in zip(TIMES, *CLEAN.values(), strict=True)
]
LONG = [{"time": row["time"], "id": key, "value": row[key]} for key in CLEAN for row in ROWS]


def lines(rows, end="\n"):
    return "".join(json.dumps(row, ensure_ascii=False) + end for row in rows)


@pytest.fixture
def read(tmp_path):
    def columns(content, names=tuple(CLEAN), timed=True, **form):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        grid = {"min": 0, "max": 99, "step": 0.5}
        alphabets = [make_alphabet(name, grid, missing=True) for name in names]
        form = TableFormat(**{"time_column": "time", **form})
        log = list(Log(path, alphabets, form, Timing(HOUR) if timed else None))
        return [[a.label(i) for _, c in log for i in c[k]] for k, a in enumerate(alphabets)]

    return columns


@pytest.mark.parametrize("block", [64, 1 << 19])
@pytest.mark.parametrize(
    "content",
    [
        lines(ROWS),
        lines(ROWS, "\r\n\r\n").encode("utf-16"),
        lines(ROWS).encode("cp1252"),
        gzip.compress(lines(ROWS).encode("utf-8-sig")),
        lines(ROWS, ""),
        lines({k: v for k, v in reversed(row.items()) if v is not None} for row in ROWS),
        lines(ROWS).replace("null", "NaN").replace("52", '"52"'),
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2),
        "".join(json.dumps(row, indent=1) for row in ROWS),
        json.dumps({"channel": {"id": 1}, "tags": ["a"], "feeds": ROWS}, indent=1),
        json.dumps({"time": TIMES, **CLEAN}),
        lines(LONG),
        json.dumps([LONG[:3], LONG[3:]]),
    ],
    ids=range(14),
)
def test_json_gives_the_rows_of_its_objects(read, monkeypatch, content, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    assert read(content) == read(content, timed=False) == list(CLEAN.values())
    assert read(content, ["hum"], decimal="comma") == [CLEAN["hum"]]


def test_nested_keys_are_dotted_names(read, tmp_path):
    rows = [{"at": {"ms": 1709251200000 + k * 3600000}, "rx": [{"snr": k}]} for k in range(3)]
    assert read(lines(rows), ["rx.0.snr"], time_column="at.ms") == [[0, 1, 2]]
    assert column_names(tmp_path / "data", TableFormat(time_column="at.ms")) == ["rx.0.snr"]
    assert read(lines(rows[:1]), ["rx.0.snr"], time_column="at.ms") == [[0]]
    with pytest.raises(InputError, match=r"unknown column 'snr'.*rx\.0\.snr"):
        read(lines(rows), ["snr"])


def test_a_key_may_first_appear_late(read):
    assert read(lines([{"temp": 1}] * 500 + [{"hum": 2}]), ["hum"], timed=False)[0][499:] == [
        None,
        2,
    ]


def test_observed_values_keep_their_kinds(tmp_path):
    rows = [{"on": True, "n": 3, "room": "hall"}, {"on": None, "n": 2.5, "room": "attic"}]
    (path := tmp_path / "data.json").write_text(lines(rows))
    alphabets, _ = read_observed(path, dict.fromkeys(rows[0]), ["on"])
    assert [a.values for a in alphabets] == [(True,), (2.5, 3), ("attic", "hall")]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Tuned to 433 MHz\n" + lines(ROWS), r"not a row: line 1 \("),
        (lines(ROWS[:1]) + "[WARN] weak\n" + lines(ROWS[1:]), r"not a row: line 2 \("),
        (lines(ROWS) + '{"time": "2024-03-01T03:00:00Z", "temp": 2', r"line 4 \(cut short"),
        ("// exported today\n" + json.dumps(ROWS, indent=1), r"not a row: line 1 \("),
        (json.dumps(ROWS)[:-1], "array is not closed"),
    ],
)
def test_what_is_skipped_is_named(read, content, warning):
    with pytest.warns(EwcgWarning, match=warning):
        assert read(content) == list(CLEAN.values())


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (lines(ROWS).replace("52}", "52,}"), "line 2 is not JSON"),
        (lines(ROWS).replace("52", "520"), r"line 2 \(row 2\): hum = 520"),
        (lines(ROWS).replace("55}", "55,}"), "line 3 is not JSON"),
        ("[1, 2, 3]", "must be an object"),
        ('[["time", "temp"], [1, 2]]', "must be an object"),
        ("[]", "no objects"),
        (json.dumps({"a": ROWS, "b": ROWS}), "the lists 'a', 'b'"),
        ('{"a":' * 100_000, "too deep"),
    ],
    ids=range(8),
)
def test_bad_json_is_refused_by_its_cause(read, content, error):
    with pytest.raises(InputError, match=error):
        read(content)
