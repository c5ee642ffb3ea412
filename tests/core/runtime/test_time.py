"""Rows meet by their slot, from the problem file to the decoded table."""

import random
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import ewcg
from ewcg import EwcgWarning, InputError
from ewcg.cli import main

pytestmark = pytest.mark.filterwarnings("error")

START = datetime(2024, 3, 1)
TIME = {"column": "time", "every": "1h"}
SOURCES = {"a": {"min": 0, "max": 3}, "b": {"min": 0, "max": 3}}
RNG = random.Random(0)
A = {hour: RNG.randrange(4) for hour in range(60) if RNG.random() < 0.8}
B = {hour: RNG.randrange(4) for hour in range(7, 70) if RNG.random() < 0.8}


def frame(name, readings):
    times = [START + timedelta(hours=hour, seconds=RNG.randint(-99, 99)) for hour in readings]
    return pd.DataFrame({"time": times, name: readings.values()}).sample(frac=1, random_state=0)


SAMPLES = pd.DataFrame({"a": A, "b": B}).sort_index()
SAMPLES.index = pd.DatetimeIndex([START + timedelta(hours=hour) for hour in SAMPLES.index])


def problem(**keys):
    return ewcg.Problem(SOURCES, "max(a, b) >= 2", **{"samples": SAMPLES, "time": TIME, **keys})


def truth(hour):
    cases = {
        max(a, b) >= 2
        for a in ([A[hour]] if hour in A else range(4))
        for b in ([B[hour]] if hour in B else range(4))
    }
    return cases.pop() if len(cases) == 1 else None


def by_hour(found):
    hours = (found.time - np.datetime64(START)) // np.timedelta64(1, "h")
    return dict(zip(hours.tolist(), np.where(found.settled, found.value, None), strict=True))


@pytest.mark.parametrize("side", [[], ["b"]])
def test_logs_that_start_apart_and_have_holes(side):
    book = ewcg.design(problem(), side=side, colorer="greedy", coder="huffman")
    logs = {"a": frame("a", A), "b": frame("b", B)}
    messages = [book.encode(name, logs[name]) for name in book.sources]
    found = by_hour(book.enclose(messages, logs["b"] if side else None))
    assert found == {hour: truth(hour) for hour in {*A, *B} if not side or hour <= max(A)}


def test_run_measures_on_the_slots():
    result = ewcg.run(problem(), holdout=0, colorer="greedy", coder="huffman")
    assert result.measured_error == 0
    assert result.unsettled == sum(truth(hour) is None for hour in {*A, *B})
    with pytest.raises(ewcg.Unsuitable, match="same rows"):
        ewcg.design(problem(), n=2)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    def decoded(*flags):
        assert main(["encode", "book", "a.csv", "--source", "s1", "-o", "a"]) == 0
        assert main(["encode", "book", "b.csv", "--source", "s2", "-o", "b", *flags]) == 0
        assert main(["decode", "book", "a", "b", "-o", "f.csv"]) == 0
        return (tmp_path / "f.csv").read_text().split(), capsys.readouterr().err

    monkeypatch.chdir(tmp_path)
    files = {
        "p.toml": 'function = "max(s) >= 2"\nsamples = "all.csv"\n'
        'time = { column = "stamp", every = "1h" }\n'
        '[sources]\ns = { columns = "s*", min = 0, max = 3 }\n[table]\nmarkers = [7]\n',
        "all.csv": "stamp,s1,s2\n2024-03-01T00:00Z,0,1\n2024-03-01T01:00Z,3,\n",
        "a.csv": "stamp,s1\n1709254801,0\n1709251199,3\n1709258400,7\n1709262000,1\n",
        "b.csv": "day,hour,s2\n01/03/2024,02:00,1\n01/03/2024,03:00,2\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert (
        main(["design", "p.toml", "-o", "book", "--colorer", "greedy", "--coder", "huffman"]) == 0
    )
    flags = ["--time-column", "day", "--time-column", "hour", "--dates", "day-first"]
    cells = ["true", "false", "true", ""]
    rows = ["time,f", *(f"2024-03-01T0{k}:00:00Z,{cell}" for k, cell in enumerate(cells))]
    assert decoded(*flags, "--zone", "Europe/Berlin") == (rows, "")
    assert "the times of s2 had no zone" in decoded(*flags)[1]


def test_without_time_logs_that_disagree_draw_a_warning():
    book = ewcg.design(
        problem(time=None, samples=SAMPLES.dropna()), colorer="greedy", coder="huffman"
    )
    times = pd.date_range(START, periods=9, freq="h")
    a, b = (book.encode(name, {"time": times[:8], name: [1] * 8}) for name in "ab")
    assert len(book.decode([a, b])) == len(book.decode([a, book.encode("b", [1] * 8)])) == 8
    with pytest.warns(EwcgWarning, match="a and b had time columns that disagree.*`time`"):
        book.decode([a, book.encode("b", {"time": times[1:], "b": [1] * 8})])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("time", "must be a table"),
        ({"column": "time"}, "needs both"),
        ({**TIME, "evry": 1}, "Did you mean 'every'"),
        ({**TIME, "every": "0s"}, "above zero"),
        ({**TIME, "zone": "Berlin"}, "unknown `zone`"),
        ({**TIME, "column": "when"}, "unknown column 'when'"),
    ],
)
def test_mistakes_in_the_key(time, message):
    with pytest.raises(InputError, match=message):
        problem(time=time)
