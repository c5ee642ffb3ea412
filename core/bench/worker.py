"""A worker process, which reads pickled jobs from standard input and answers in lines of JSON.

For each job it writes true or false whenever the run's clock starts or pauses, then the outcome,
and last an exit status. The end of its input means that the sweep has ended, so it then kills
itself and all the processes that it started.
"""

import gc
import importlib
import json
import os
import pickle
import pkgutil
import queue
import threading
from contextlib import suppress
from typing import IO

import ewcg.solvers
from ewcg.bench.job import DECODER, Job, perform
from ewcg.bench.local import kill_group
from ewcg.bench.packing import WorkerRegistry
from ewcg.errors import Error


def serve(can_fork: bool) -> None:
    """Do the jobs that arrive on standard input, one at a time.

    An `isolated` job runs in a forked process. Without `can_fork`, this process ends after it.
    """
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What plugins print, from Python or from C, goes to standard error.
    jobs: queue.SimpleQueue[tuple[Job, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, jobs), daemon=True).start()

    def say(value: object) -> None:
        # Start a new line, since a crash may have cut the last one short.
        print(f"\n{json.dumps(value)}", file=answers, flush=True)

    job, problem = jobs.get()
    _load_compiler()
    if job.isolated and can_fork:
        _warm_up(job)
    while not job.isolated or can_fork:
        if not job.isolated:
            say(perform(job, problem, say))
            say(0)
        else:
            DECODER.start()  # Before the fork, so that all runs share its start-up.
            if not (child := os.fork()):
                break
            if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
                DECODER.close()  # The run may have died in the middle of a request.
            say(status)
        job, problem = jobs.get()
    try:
        say(perform(job, problem, say))
    finally:
        os._exit(0)


def _listen(source: IO[bytes], jobs: "queue.SimpleQueue[tuple[Job, bytes]]") -> None:
    """Queue each job read from `source`. When that ends, kill this process and its children."""
    with suppress(Exception):
        while True:
            jobs.put(pickle.load(source))
    kill_group(os.getpid())


def _load_compiler() -> None:
    """Load Numba's compiler now, so that no run is charged for it. The name used is private."""
    with suppress(Exception):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()


def _warm_up(job: Job) -> None:
    """Import the solvers and do a tiny run, so that each forked process need not load them.

    HiGHS must not run here, because a forked process would lack its threads.
    """
    for module in pkgutil.walk_packages(ewcg.solvers.__path__, "ewcg.solvers."):
        importlib.import_module(module.name)
    cycle = [[int((x - y) % 5 < 2) for y in range(5)] for x in range(5)]
    problem = ewcg.Problem(dict.fromkeys("XY", (0, 1, 2, 3, 4)), "X + Y", counts=cycle)
    with suppress(Error):  # These plugins may be disabled.
        ours = WorkerRegistry(
            p for p in job.plugins + job.other_plugins if p.module.startswith("ewcg.")
        )
        ewcg.run(problem, samples=64, registry=ours, colorer="greedy", coder="ans")
    # Otherwise the first garbage collection in a forked process would copy all its memory.
    gc.freeze()
