"""Running jobs on this machine, each worker in a host process of its own."""

import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress

from ewcg.bench.job import Job, Outcome, failed
from ewcg.bench.processes import cause_of_death, kill_group

START_METHOD = "fork" if hasattr(os, "fork") else "spawn"

# A new interpreter: it has no threads, and does not import the caller's script again.
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; from ewcg.bench.host import serve; serve(sys.argv[1])"
)
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Worker:
    """Does one job at a time. Its host starts on first use, and again if it has died."""

    def __init__(self) -> None:
        self._host: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._busy = threading.RLock()
        self._closed = False

    def run(self, job: Job, problem: bytes) -> Outcome:
        """Do the job, and once more if compiling cut its search short, to rank it fairly."""
        outcome = self._attempt(job, problem)
        return self._attempt(job, problem) if outcome.get("cold") else outcome

    def _attempt(self, job: Job, problem: bytes) -> Outcome:
        with self._busy:
            with self._lock:
                if self._closed:
                    return failed("the sweep was stopped")
                if self._host and self._host.poll() is not None:
                    self._reap()
                host = self._host = self._host or _start_host()
            assert host.stdin and host.stdout
            with suppress(OSError):
                pickle.dump((job, problem), host.stdin)
                host.stdin.flush()
            child = None
            for line in host.stdout:
                try:
                    answer = json.loads(line)
                except ValueError:  # Cut short, or printed while Python started.
                    continue
                if isinstance(answer, dict):
                    return answer
                child = answer
            if child and host.wait() != 0:  # It had no chance to end its child.
                kill_group(child)
            return failed(f"the worker died: {cause_of_death(host.wait())}")

    def close(self) -> None:
        """End the host and its run. Any thread may call this."""
        with self._lock:
            self._closed, host = True, self._host
        if host:
            host.terminate()
            try:
                host.wait(2)
            except subprocess.TimeoutExpired:
                host.kill()
        with self._busy:
            self._reap()

    def _reap(self) -> None:
        if self._host:
            with suppress(OSError), self._host:  # Closes its pipes, and waits for it.
                self._host = None


def run_locally(
    tasks: Sequence[tuple[Job, bytes]], jobs: int
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each task's number and outcome as it finishes. Closing this ends every process."""
    waiting = deque(enumerate(tasks))
    finished: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()

    def drive(worker: Worker) -> None:
        while True:
            try:
                number, task = waiting.popleft()
            except IndexError:
                return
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


def _start_host() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-u", "-c", _START, START_METHOD, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**_ONE_THREAD, **os.environ},
        start_new_session=True,  # A signal to the sweep's group must leave it time to clean up.
    )
