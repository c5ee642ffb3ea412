"""The host: a warm process that starts a child for each run and holds it to its time limit.

It reads pickled jobs from standard input and writes lines of JSON: the child's process id, again
and again while it runs, and then the outcome. When a line cannot be written, the sweep is gone,
and the host ends the child and itself.
"""

import json
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from ewcg.bench.clock import Clock
from ewcg.bench.job import Job, Outcome, failed, perform
from ewcg.bench.processes import cause_of_death, kill_group
from ewcg.bench.warmth import Warmth, warm_up

_BEAT = 0.1  # Seconds between two looks at the child and at the sweep.
COMPILE_ALLOWANCE = 300.0  # Seconds for which a run's clock may stand still.


def serve(method: str) -> None:
    """Run jobs until the input ends. `method` is "fork" or "spawn"."""
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What plugins print, from Python or from C, goes to standard error.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    def say(value: object) -> None:
        line = memoryview(json.dumps(value).encode() + b"\n")
        while line:
            line = line[answers.write(line) :]

    if method == "fork":
        warm_up()
    warmth = None
    with suppress(EOFError, pickle.UnpicklingError, OSError):
        while True:
            job, problem = pickle.load(jobs)
            if warmth and method == "fork":
                warmth.take_on()
            if threading.active_count() > 1:  # An import started it, and a fork would lack it.
                method = "spawn"
            private = [jobs.fileno(), answers.fileno()] if method == "fork" else []
            outcome, warmth = _supervise(method, job, problem, private, say)
            say(outcome)


def _supervise(
    method: str, job: Job, problem: bytes, private: list[int], say: Callable[[object], None]
) -> tuple[Outcome, Warmth | None]:
    context: Any = multiprocessing.get_context(method)
    reports, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(job, problem, theirs, private))
    child.start()
    try:
        theirs.close()
        spent, excused, last = 0.0, 0.0, time.monotonic()
        charged = False  # The child says when its clock starts and stops.
        while spent < job.timeout and excused < COMPILE_ALLOWANCE + job.timeout:
            say(child.pid)
            alive = child.is_alive()
            ready = reports.poll(_BEAT)
            step = time.monotonic() - last
            spent, excused = spent + step * charged, excused + step * (not charged)
            last += step
            try:
                report = reports.recv() if ready else charged
            except (EOFError, OSError):
                ready, report = False, charged
                child.join(_BEAT)
            if not isinstance(report, bool):
                return report  # type: ignore[no-any-return]
            if not (alive or ready):
                return failed(f"the run crashed: {cause_of_death(child.exitcode)}"), None
            charged = report
        return failed(f"timed out: killed at the hard time limit of {job.timeout:g} s"), None
    finally:
        child.kill()
        kill_group(child.pid)
        child.join()
        child.close()
        reports.close()


def _child(job: Job, problem: bytes, reports: Connection, private: list[int]) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # So that the processes that a plugin starts can be killed with it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for descriptor in private:
        os.close(descriptor)
    before, clock = Warmth.here(), Clock(reports.send)
    with clock.running():
        outcome = perform(job, problem, clock.net)
    reports.send((outcome, Warmth.here().since(before)))
