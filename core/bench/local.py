"""Running jobs on this machine, in worker processes that are killed when a run takes too long."""

import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

from ewcg.bench.job import Job, Outcome, failed

CAN_FORK = hasattr(os, "fork")
COMPILE_ALLOWANCE = 300.0  # The most seconds for which a run's clock may pause for compiling.

# A new interpreter, and not multiprocessing's, which would import the caller's script again.
_START = "import sys; sys.path[:] = sys.argv[1:]; from ewcg.bench.worker import serve; serve({})"
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Worker:
    """A worker process that does one job at a time. It starts on first use, and after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def run(self, job: Job, problem: bytes) -> Outcome:
        """Do the job on the pickled `problem`, and return its outcome.

        If compiling took much of its time limit, the job is done again, so that it is ranked
        fairly.
        """
        outcome = self._attempt(job, problem)
        return self._attempt(job, problem) if outcome.get("repeat") else outcome

    def close(self) -> None:
        """Kill the process, and with it any job in progress. Any thread may call this."""
        with self._lock:
            self._closed, process = True, self._process
        if process and process.returncode is None:
            kill_group(process.pid)
            process.wait()

    def _attempt(self, job: Job, problem: bytes) -> Outcome:
        """Send the job to the process and wait for its outcome. Kill the process on a timeout."""
        with self._lock:
            if self._closed:
                return failed("the sweep was stopped")
            if not self._process or self._process.poll() is not None:
                self._process, self._answers = _start()
            process = self._process
        assert process.stdin
        with suppress(OSError, ValueError):
            pickle.dump((job, problem), process.stdin)
            process.stdin.flush()
        outcome, running = None, False
        left = {True: job.timeout, False: job.timeout + COMPILE_ALLOWANCE}
        while True:
            started = time.monotonic()
            try:
                answer = self._answers.get(timeout=min(max(left[running], 0), 1e6))
            except queue.Empty:
                kill_group(process.pid)
                process.wait()
                return failed(f"timed out: killed at the hard time limit of {job.timeout:g} s")
            left[running] -= time.monotonic() - started
            if isinstance(answer, bool):
                running = answer
            elif isinstance(answer, dict):
                outcome = answer
            else:
                return outcome or failed(f"the run crashed: {_cause_of_death(answer)}")


def run_locally(
    tasks: Sequence[tuple[Job, bytes]], jobs: int
) -> Generator[tuple[int, Outcome], None, None]:
    """Run tasks in up to `jobs` processes, and yield each one's index and outcome as it ends.

    A task is a job and its pickled problem. Closing the generator kills every process.
    """
    waiting = deque(enumerate(tasks))
    finished: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()

    def drive(worker: Worker) -> None:
        """Give waiting tasks to one worker until none is left."""
        with suppress(IndexError):
            while True:
                number, task = waiting.popleft()
                try:
                    finished.put((number, worker.run(*task)))
                except Exception as error:
                    finished.put((number, failed(f"no process could be started: {error}")))

    workers = [Worker() for _ in range(min(jobs, len(tasks)))]
    try:
        for worker in workers:
            threading.Thread(target=drive, args=(worker,), daemon=True).start()
        left = len(tasks)
        while left:
            with suppress(queue.Empty):  # On Windows, Ctrl-C cannot end a wait with no limit.
                yield finished.get(timeout=0.5)
                left -= 1
    finally:
        waiting.clear()
        for worker in workers:
            worker.close()


def kill_group(leader: int) -> None:
    """Kill a worker and, where there are process groups, all that it started."""
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def _start() -> tuple[subprocess.Popen[bytes], queue.SimpleQueue[Any]]:
    """Start a worker process. Return it, and a queue of its answers and then its exit status."""
    process = subprocess.Popen(
        [sys.executable, "-u", "-c", _START.format(CAN_FORK), *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**_ONE_THREAD, **os.environ},
        start_new_session=True,
    )
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        """Queue each line of JSON that the process writes, and then its exit status."""
        # Leaving the block closes the process's pipes and waits for it.
        with suppress(OSError), process:
            for line in process.stdout or ():
                # The line was cut short, or was printed while Python started.
                with suppress(ValueError):
                    answers.put(json.loads(line))
            # Wait with its input still open, since closing that would kill it and hide its exit
            # status.
            process.wait()
        answers.put(process.wait())

    threading.Thread(target=read, daemon=True).start()
    return process, answers


def _cause_of_death(status: int) -> str:
    """Return a phrase that says how a process ended. A negative `status` is a signal's number."""
    if status >= 0:
        return f"its process exited with status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    meaning = {"SIGKILL": "perhaps out of memory", "SIGSEGV": "segmentation fault"}.get(name)
    return f"its process was killed by {name}" + (f" ({meaning})" if meaning else "")
