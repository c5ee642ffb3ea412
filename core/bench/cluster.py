"""Running jobs on a Dask cluster. Each thread of a Dask worker drives a local `Worker`."""

import logging
import secrets
import threading
import warnings
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

from ewcg.bench.job import Job, Outcome, failed
from ewcg.bench.local import Worker
from ewcg.bench.versions import Versions
from ewcg.errors import EwcgWarning, InputError

CONNECT_SECONDS = 10.0
_IDLE_SECONDS = 30.0  # An idle process ends after this long, in case its sweep was killed.


def run_on_cluster(
    tasks: Sequence[tuple[Job, bytes]], address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Run tasks on the Dask cluster at `address`, and yield each one's index and outcome.

    A task is a job and its pickled problem. Outcomes come in the order in which they finish. Dask
    runs a task again if its worker is lost.
    """
    client, sweep = _connect(address), secrets.token_hex(8)
    from distributed import as_completed

    futures: dict[Any, int] = {}
    try:
        if not client.nthreads():
            message = f"the scheduler at {address} has no workers yet. Waiting for one"
            warnings.warn(message, EwcgWarning, stacklevel=2)
        # Send the problem as a task, so that the scheduler can replace a copy that is lost.
        problems = {
            problem: client.submit(bytes, problem, key=f"ewcg_problem-{sweep}-{number}")
            for number, problem in enumerate({problem for _, problem in tasks})
        }
        for number, (job, problem) in enumerate(tasks):
            key = f"ewcg_run-{sweep}-{number}"
            futures[client.submit(_run, sweep, job, problems[problem], key=key)] = number
        for future in as_completed(futures, loop=client.loop):
            if future.cancelled():
                raise InputError(
                    f"the scheduler at {address} was lost, or it cancelled the sweep. Run the "
                    "sweep again to resume it"
                )
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failed(f"Dask could not run it: {type(error).__name__}: {error}")
            yield futures[future], outcome
    finally:
        _disconnect(client, sweep, list(futures))


def _connect(address: str) -> Any:
    """Return a Dask client for the scheduler at `address`, or raise `InputError`."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'ewcg[dask]'") from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error


def _disconnect(client: Any, sweep: str, futures: list[Any]) -> None:
    """End the sweep's runs and processes on the workers, and close the client."""
    # Closing a client that has lost its scheduler would log a traceback.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with suppress(Exception):
            if client.status == "running":
                client.cancel(futures)
                client.run(_release, sweep, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        client.close()
    finally:
        log.disabled = was_disabled


# The rest runs on the Dask workers.

_lock = threading.Lock()
_workers: dict[tuple[str, int], tuple[Worker, Versions]] = {}
_timers: dict[tuple[str, int], threading.Timer] = {}


def _run(sweep: str, job: Job, problem: bytes) -> Outcome:
    """Do one job on a Dask worker, in the process that this thread keeps for this `sweep`.

    Return its outcome, with the versions that are installed on this machine.
    """
    owner = sweep, threading.get_ident()
    with _lock:
        if timer := _timers.pop(owner, None):
            timer.cancel()
        if owner not in _workers:
            _workers[owner] = Worker(), Versions()
        worker, versions = _workers[owner]
    try:
        return {**worker.run(job, problem), "versions": versions.of(job.plugins)}
    finally:
        with _lock:
            timer = _timers[owner] = threading.Timer(_IDLE_SECONDS, _expire, [owner])
            timer.daemon = True
            timer.start()


def _expire(owner: tuple[str, int]) -> None:
    """End the process that a sweep and a thread own, unless a job arrived since the timer began."""
    with _lock:
        if _timers.get(owner) is not threading.current_thread():  # A job came just in time.
            return
        del _timers[owner]
        held = _workers.pop(owner, None)
    if held:
        held[0].close()


def _release(sweep: str) -> None:
    """End all the processes that this Dask worker keeps for a sweep."""
    with _lock:
        workers = [worker for owner, (worker, _) in _workers.items() if owner[0] == sweep]
    for worker in workers:
        worker.close()
