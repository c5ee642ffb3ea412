"""Whole sweeps in real processes, here and on a Dask cluster on the loopback interface."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from common import ROOT

import ewcg
from ewcg.cli import main

pytestmark = pytest.mark.slow
PAPER = ROOT / "examples" / "problems" / "paper.toml"
SMALL = {"coder": "huffman", "samples": 500}
FLAGS = ["--coder", "huffman", "--samples", "500"]
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals")

PLUGIN = '''
import ctypes, os, signal, subprocess, sys, time, warnings
from pathlib import Path
import numpy as np
import ewcg

def throw(error):
    raise error

def stall(gate):
    """Wait, with a process of our own, until the gate is there."""
    if not gate.exists():
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(99)"])
        gate.with_suffix(".new").write_text(f"{os.getppid()} {os.getpid()} {helper.pid}")
        gate.with_suffix(".new").replace(gate.with_suffix(".pids"))
    while not gate.exists():
        time.sleep(0.02)

class Odd(ewcg.Colorer):
    name = "odd"
    does = ewcg.Option("nothing", "how to misbehave")
    gate = ewcg.Option("", "the file to wait for")

    def color(self, task):
        assert vars(np).setdefault("owner", task.seed) == task.seed, "state leaked"
        {
            "nothing": lambda: None,
            "print": lambda: (print("chatter"), os.write(1, b"chatter")),
            "warn": lambda: warnings.warn("mind this", ewcg.EwcgWarning),
            "refuse": lambda: throw(ewcg.Unsuitable("=not for me")),
            "raise": lambda: 1 / 0,
            "quit": lambda: sys.exit(3),
            "exit": lambda: os._exit(0),
            "segfault": lambda: ctypes.string_at(0),
            "memory": lambda: throw(MemoryError()),
            "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
            "hang": lambda: time.sleep(99),
            "stall": lambda: stall(Path(self.gate)),
        }[self.does]()
        return ewcg.Proposal(np.arange(len(task.graph.labels) * task.b).reshape(-1, task.b))

@ewcg.hookimpl
def ewcg_plugins():
    return [Odd]
'''


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EWCG_CACHE", raising=False)
    (tmp_path / "odd.py").write_text(PLUGIN)
    return tmp_path / "odd.py"


def without(record, *keys):
    return {key: value for key, value in record.items() if key not in ("seconds", *keys)}


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stalled(gate):
    """Return the process ids of the worker, the run and its helper, once the run waits."""
    until(gate.with_suffix(".pids").exists)
    return [int(pid) for pid in gate.with_suffix(".pids").read_text().split()]


def is_gone(pid):
    try:
        os.kill(pid, 0)
        stat = Path(f"/proc/{pid}/stat")
        return stat.exists() and ") Z " in stat.read_text()
    except (ProcessLookupError, FileNotFoundError):
        return True


def test_rows_are_run_records_and_are_cached(tmp_path, monkeypatch):
    class Mine(ewcg.Colorer):
        name = "mine"
        max_b = 1

        def color(self, task):
            return ewcg.Proposal(list(range(len(task.graph.labels))))

    registry = ewcg.Registry(disabled=["context"])
    registry.add(Mine)
    problem = ewcg.Problem(
        {"A": [0, 1, 2, 3], "B": [0, 1]},
        lambda a, b: (a + b) % 2,
        counts=[[9, 8], [1, 1], [7, 9], [1, 2]],
        name="=parity",
    )
    settings = {"colorer": ["mine", "greedy"], "b": [1, 257], "max_error": [0, 0.2], **SMALL}
    with ewcg.limits(b=257):
        first = ewcg.compare(problem, registry=registry, seed=7, **settings)
        assert [row["state"][0] for row in first] == list("oossooos")
        for row in first:
            assert (row["problem"], row["seed"], row["cached"]) == ("=parity", 7, False)
            assert row["versions"][f"colorer:{row['pipeline']['colorer']}"]
            if row["state"] == "ok":
                alone = ewcg.run(problem, registry=registry, samples=500, **row["pipeline"])
                record = json.loads(json.dumps(without(alone.to_dict())))
                assert record == {key: row[key] for key in record}
        ranked = sorted((row for row in first if row["rank"]), key=lambda row: row["rank"])
        assert [row["lossy"] for row in ranked] == [False] * 3 + [True] * 2
        assert ranked[-1]["measured_rate"] < ranked[0]["measured_rate"]
        assert "LOSSY" in str(first) and "<table>" in first._repr_html_()
        monkeypatch.setattr("ewcg.bench.sweep.run_locally", None)
        again = ewcg.compare(problem, registry=registry, seed=7, **settings)
    assert again.to_dict() == [row | {"cached": True} for row in first]

    again.save("out/deep")
    assert json.loads(Path("out/deep/results.json").read_text()) == again.to_dict()
    table = list(csv.DictReader(Path("out/deep/results.csv").read_text().splitlines()))
    assert [line["state"] for line in table] == [row["state"] for row in again]
    assert table[0]["problem"] == "'=parity"
    assert float(table[0]["measured_rate"]) == again[0]["measured_rate"]
    assert "<svg" in Path("out/deep/report.html").read_text(encoding="utf-8")


@posix
def test_each_fault_costs_one_row(plugin, capfd):
    reasons = {
        "print": None,
        "refuse": "=not for me",
        "raise": "'odd' failed: ZeroDivisionError",
        "quit": "SystemExit: 3",
        "exit": "exited with status 0",
        "segfault": "SIGSEGV",
        "memory": "out of memory",
        "kill": "SIGKILL",
        "warn": None,
    }
    command = ["compare", str(PAPER), "--plugin", "odd.py", "--colorer", "odd", "--json", *FLAGS]
    command += ["--option", f"odd.does={','.join(reasons)}", "--seed", "0,1", "--side", "X2"]
    assert main([*command, "--jobs", "2", "--out", "out"]) == 0
    printed = capfd.readouterr()
    rows = json.loads(printed.out)
    assert "chatter" in printed.err and printed.err.count("mind this") == 1
    assert [row["state"] for row in rows[::2]] == ["ok", "skipped", *["failed"] * 6, "ok"]
    for row in rows:
        reason = reasons[row["pipeline"]["options"]["odd.does"]]
        assert reason in row["reason"] if reason else row["reason"] is None
    assert json.loads(Path("out/results.json").read_text()) == rows
    assert len(list(Path(".ewcg-cache").glob("*.json"))) == 6  # Failures will be tried again.


def test_a_hang_is_killed_without_fork_too(plugin, monkeypatch):
    monkeypatch.setattr("ewcg.bench.local.CAN_FORK", False)
    registry, options = ewcg.Registry([plugin]), {"odd.does": ["hang", "nothing"]}
    hung, fine = ewcg.compare(
        PAPER, registry=registry, colorer="odd", options=options, timeout=1.5, **SMALL
    )
    assert (hung["state"], fine["state"]) == ("failed", "ok")
    assert "timed out" in hung["reason"]


@posix
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_an_interrupted_script_leaves_nothing_running_and_resumes(ending, plugin, tmp_path):
    gate = tmp_path / "gate"
    settings = {"colorer": "odd", "odd": {"does": ["nothing", "stall"], "gate": str(gate)}, **SMALL}
    Path("script.py").write_text(  # It has no __main__ guard.
        "import ewcg, signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"ewcg.compare({str(PAPER)!r}, registry=ewcg.Registry(['odd.py']), **{settings!r})"
    )
    with subprocess.Popen([sys.executable, "script.py"], stderr=subprocess.DEVNULL) as script:
        try:
            pids = stalled(gate)
            until(lambda: list(Path(".ewcg-cache").glob("*.json")))
        finally:
            script.send_signal(getattr(signal, ending))
    until(lambda: all(map(is_gone, pids)))
    if ending == "SIGINT":
        gate.touch()
        resumed = ewcg.compare(PAPER, registry=ewcg.Registry([plugin]), **settings)
        assert [(row["state"], row["cached"]) for row in resumed] == [("ok", True), ("ok", False)]


def test_an_edited_plugin_is_run_again(plugin, monkeypatch):
    def pretend(tasks, jobs):
        yield from ((k, {"state": "skipped", "reason": ""}) for k in range(len(tasks)))

    def cached():
        rows = ewcg.compare(PAPER, registry=ewcg.Registry([plugin]))
        return {row["pipeline"]["colorer"]: row["cached"] for row in rows}

    monkeypatch.setattr("ewcg.bench.sweep.run_locally", pretend)
    assert not any(cached().values())
    plugin.write_text(PLUGIN + "# edited")
    assert cached() == {name: name != "odd" for name in ewcg.Registry([plugin]).names("colorer")}


def test_a_run_that_spent_its_time_limit_compiling_is_done_again(monkeypatch):
    answers = [{"state": "skipped", "reason": "warm"}, {"state": "ok", "repeat": True}]
    monkeypatch.setattr("ewcg.bench.local.Worker._attempt", lambda *_: answers.pop())
    assert ewcg.compare(PAPER, time_limit=1)[0]["reason"] == "warm"


def test_a_scheduler_must_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ewcg.bench.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent, pytest.raises(ewcg.InputError, match="no Dask scheduler"):
        silent.bind(("127.0.0.1", 0))
        ewcg.compare(PAPER, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@posix
@pytest.mark.filterwarnings("ignore:.*no workers yet")
def test_dask_gives_the_same_rows_though_a_worker_is_killed(plugin, tmp_path):
    pytest.importorskip("distributed")
    gate, contact = tmp_path / "gate", tmp_path / "scheduler.json"
    options = {"odd.does": ["nothing", "stall", "refuse", "segfault"], "odd.gate": str(gate)}
    settings = {"registry": ewcg.Registry([plugin]), "options": options, "cache": False, **SMALL}
    settings["colorer"] = ["greedy", "odd"]
    (tmp_path / "elsewhere").mkdir()

    with ThreadPoolExecutor() as pool, ExitStack() as stack:

        def dask(*arguments):
            private = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *private], cwd="elsewhere"
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0", "--scheduler-file", contact)
        until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
        doomed = dask(*worker)
        sweep = pool.submit(ewcg.compare, PAPER, scheduler=address, **settings)
        pids = stalled(gate)
        doomed.kill()
        until(lambda: all(map(is_gone, pids)))
        gate.touch()
        source = plugin.rename("moved.py")  # The next worker has only what travels.
        dask(*worker)
        remote = sweep.result(300)
    source.rename(plugin)
    assert [row["state"] for row in remote] == ["ok", "ok", "ok", "skipped", "failed"]
    assert list(map(without, remote)) == list(map(without, ewcg.compare(PAPER, **settings)))


def test_a_worker_does_without_the_names_that_numba_may_drop(monkeypatch):
    from ewcg.bench import clock, worker

    monkeypatch.delattr("numba.core.registry.cpu_target")
    monkeypatch.delattr("numba.core.event.install_listener")
    worker._load_compiler()
    timer = clock.Clock(lambda running: pytest.fail("it cannot know of a pause"))
    with timer.pausing():
        assert timer.paused(float("inf")) == 0
