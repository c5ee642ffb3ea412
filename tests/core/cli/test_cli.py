import csv
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import DATA, PROBLEMS

PAPER = PROBLEMS / "paper.toml"
EWCG = [sys.executable, "-m", "ewcg"]


def process(*arguments, **keys):
    done = subprocess.run([*EWCG, *map(str, arguments)], capture_output=True, **keys)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wind_chill(t):
    speed = t.wind_mph**0.16
    return 35.74 + 0.6215 * t.temp_f - 35.75 * speed + 0.4275 * t.temp_f * speed < 20


@pytest.mark.parametrize(
    ("name", "file", "f"),
    [
        ("wind-chill", "jfk-weather.csv", wind_chill),
        ("warmest", "airports.csv", lambda t: t[["EWR", "JFK", "LGA"]].max(axis=1) // 5),
        ("warmer", "airports.csv", lambda t: t.JFK > t.LGA),
    ],
)
@pytest.mark.slow
def test_separate_processes_compute_f_from_a_half_years_design(cli, tmp_path, name, file, f):
    table = pd.read_csv(DATA / file)
    table[: len(table) // 2].to_csv(file, index=False)
    Path("p.toml").write_text(
        (PROBLEMS / f"{name}.toml").read_text("utf-8").replace("../data/", ""), "utf-8"
    )
    book = cli("design", "p.toml", "-o", "book", "--json").json
    Path(file).unlink()
    Path("p.toml").unlink()
    for source in (*book["sources"], *book["side"]):
        table[[source]].to_csv(f"{source}.csv", index=False)
    for source in book["sources"]:
        process("encode", "book", f"{source}.csv", "--source", source, "-o", source)
    side = [argument for name in book["side"] for argument in ("--side-data", f"{name}.csv")]
    process("decode", "book", *book["sources"], *side, "-o", "f.csv")
    assert Path("f.csv").read_text().split() == ["f", *(str(value).lower() for value in f(table))]


@pytest.fixture
def sent(cli):
    Path("d.csv").write_text("X1,X2\n-2,-1\n0,0\n2,2\n")
    assert cli("design", PAPER, "-o", "book", "--coder", "ans").status == 0
    for source in ("X1", "X2"):
        assert cli("encode", "book", "d.csv", "--source", source, "-o", source).status == 0


@pytest.mark.slow
def test_pipes_work_both_ways(sent):
    message = process(
        "encode", "book", "-", "--source", "X1", "-o", "-", input=Path("d.csv").read_bytes()
    )
    assert process("decode", "book", "-", "X2", "-o", "-", input=message) == b"f\n-3\n0\n4\n"


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["decode", "book", "X1", "X1"], 3, "both from source X1"),
        (["decode", "book", "X1", "d.csv"], 3, "d.csv is not an ewcg message"),
        (["decode", "book", "X1", "gone"], 2, "cannot read gone"),
        (["decode", "X1", "book", "X2"], 2, "not a codebook"),
        (["encode", "book", "bad.csv", "--source", "X1"], 2, "(row 2): X1 = 9"),
        (["encode", "book", "d.csv", "--source", "x1"], 2, "Did you mean 'X1'"),
        (["design", PAPER, "--colorer", "greedi"], 2, "Did you mean 'greedy'"),
        (["design", PAPER, "--option", "search.effort=much"], 2, "must be a number"),
        (["design", PAPER, "-b", "0"], 2, "at least 1"),
        (["design", PAPER, "--max-error", "nan"], 2, "must be a number"),
        (["desing", PAPER], 2, "Did you mean 'design'"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_the_older_file(cli, sent, arguments, status, cause):
    Path("bad.csv").write_text("X1\n0\n9\n")
    Path("out").write_text("older")
    before = set(Path().iterdir())
    result = cli(*arguments, "-o", "out")
    assert (result.status, result.out) == (status, "")
    assert cause in result.err
    assert (Path("out").read_text(), set(Path().iterdir())) == ("older", before)


def test_an_output_never_replaces_an_input(cli, sent):
    assert "replace an input" in cli("encode", "book", "d.csv", "--source", "X1", "-o", "d.csv").err
    Path("p.toml").write_text(
        'function = "X1"\nsamples = "d.csv"\n[sources]\nX1 = "observed"\nX2 = "observed"'
    )
    assert "replace an input" in cli("design", "p.toml", "-o", "d.csv").err


@pytest.mark.slow
def test_a_long_file_is_read_ahead_and_a_late_error_keeps_its_row(cli, sent):
    rows = 2**20 + 5
    Path("long.csv").write_text("X1,X2\n" + "0,0\n" * rows)
    assert (
        cli("encode", "book", "long.csv", "--source", "X1", "-o", "m", "--json").json["samples"]
        == rows
    )
    Path("long.csv").write_text("X1,X2\n" + "0,0\n" * 2 * rows + "7,0\n")
    assert (
        f"(row {2 * rows + 1})"
        in cli("encode", "book", "long.csv", "--source", "X1", "-o", "m").err
    )


def test_a_full_disk_keeps_the_older_file(cli, sent, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out").write_text("older")
    monkeypatch.setattr(os, "fsync", full)
    result = cli("decode", "book", "X1", "X2", "-o", "out")
    assert (result.status, Path("out").read_text()) == (2, "older")
    assert "No space left" in result.err
    assert not list(Path().glob(".*"))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_an_interrupt_keeps_the_older_file(sent):
    Path("out").write_text("older")
    command = [*EWCG, "encode", "book", "-", "--source", "X1", "-o", "out"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        while not list(Path().glob(".out*")):
            assert child.poll() is None
            time.sleep(0.02)
        time.sleep(0.2)
        child.send_signal(signal.SIGTERM)
        assert (child.wait(60), child.stderr.read()) == (130, b"ewcg: interrupted\n")
    assert (Path("out").read_text(), list(Path().glob(".*"))) == ("older", [])


def test_a_failed_frame_is_requested_and_topped_up(cli):
    x, noise = np.random.default_rng(0).random((2, 5000)) < [[0.5], [0.2]]
    pd.DataFrame({"X": x * 1, "Y": (x ^ noise) * 1}).to_csv("d.csv")
    cli("design", PROBLEMS / "binary.toml", "--coder", "slepian-wolf", "-o", "book")
    messages, request = [], []
    for attempt in range(8):
        messages.append(f"m{attempt}")
        assert (
            cli("encode", "book", "d.csv", "--source", "X", *request, "-o", messages[-1]).status
            == 0
        )
        result = cli("decode", "book", *messages, "--side-data", "d.csv", "-o", "f.csv")
        if result.status == 0:
            break
        assert (result.status, Path("f.csv").exists()) == (3, False)
        request = ["--request", "f.csv.request"]
    assert len(messages) > 1
    assert pd.read_csv("f.csv").f.tolist() == x.tolist()


def test_text_is_guarded_for_a_spreadsheet_and_gaps_keep_their_rows(cli):
    Path("p.toml").write_text(
        'function = "X"\ncounts = [[1], [1], [1]]\nmissing = ["X"]\n'
        '[sources]\nX = ["=1+1", "a,b", "NA"]\nY = [0]\n'
    )
    Path("d.csv").write_text('X,Y\n=1+1,0\n,0\n"a,b",0\nNA,0\n')
    cli("design", "p.toml", "--side", "Y", "-o", "book")
    cli("encode", "book", "d.csv", "--source", "X", "-o", "m")
    for flags, first in (([], "'=1+1"), (["--verbatim"], "=1+1")):
        assert cli("decode", "book", "m", "--side-data", "d.csv", "-o", "f.csv", *flags).status == 0
        rows = list(csv.reader(Path("f.csv").read_text().splitlines()))
        assert rows == [["f"], [first], [""], ["a,b"], ["NA"]]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["run", PAPER, "--samples", 99, "-b", 2], "not the rate of a code"),
        (["graph", PAPER, "--source", "X1", "-n", 2], "(-2, -1)"),
        (["color", PAPER, "--source", "X1"], "1.345756"),
        (["bounds", PAPER], "= 5/2"),
        (["tradeoff", PAPER, "-b", 2, "--weights", "count"], "3.3534"),
        (["plugins"], "slepian-wolf"),
    ],
)
def test_each_command_prints_a_table_or_json(cli, arguments, text):
    assert text in cli(*arguments).out
    assert cli(*arguments, "--json").json


@pytest.mark.parametrize("command", ["--help", "plugins"])
def test_the_light_commands_import_no_solver(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *EWCG[1:], command], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert (done.returncode, "numpy" in imported) == (0, True)
    assert not imported & {"pyomo", "numba", "highspy", "scipy", "matplotlib", "networkx"}


def test_classes_are_shown_as_thresholds_on_request(cli):
    Path("d.csv").write_text("s1,s2,k\n1,2,3\n4,5,6\n")
    Path("p.toml").write_text(
        'function = "count(s > 1.5) + (abs(k - 4) > 2)"\nsamples = "d.csv"\n[sources]\n'
        's = { columns = "s*", min = 0, max = 9, step = 0.5 }\nk = { min = 0, max = 9 }\n'
    )
    shown = "s ×2: 2 classes, starting at 0.0, 2.0\nk: 2 classes, {0, 1, 7 to 9} {2 to 6}\n"
    assert cli("run", "p.toml", "--classes").out.endswith(shown)
    assert cli("design", "p.toml", "-o", "book", "--classes").out.endswith(shown)
