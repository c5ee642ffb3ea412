"""One run of a sweep: the job that is sent to a worker process, and the outcome that it returns."""

import json
import pickle
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ewcg.analysis.run import measure
from ewcg.bench.clock import Clock
from ewcg.bench.decoder import DecoderProcess
from ewcg.bench.packing import PackedPlugin, WorkerRegistry
from ewcg.bench.page.extras import run_extras
from ewcg.caps import limits
from ewcg.errors import Error, EwcgWarning, Unsuitable
from ewcg.hooks.settings import settings_read

Outcome = dict[str, Any]
"""What a worker reports of a run, as JSON data.

It has `state` and `reason`, and perhaps `record`, `extras`, `warnings` and `versions`.

`repeat` says that compiling took much of the search's time limit, so the run should be repeated.
"""

# The process in which this worker's runs are decoded a second time.
DECODER = DecoderProcess()


@dataclass(frozen=True)
class Job:
    """All that a run needs except the problem, which is sent separately as many runs share it.

    `plugins` are those that its settings name or may select, and `other_plugins` are the remaining
    built-in ones. `timeout` is in seconds. `isolated` asks for a process that no other run has used
    or will use.
    """

    settings: dict[str, Any]
    samples: int | None
    holdout: float | None
    plugins: tuple[PackedPlugin, ...]
    other_plugins: tuple[PackedPlugin, ...]
    limits: Mapping[str, int]
    timeout: float
    isolated: bool


def failed(reason: str) -> Outcome:
    """Return the outcome of a run that failed for this reason."""
    return {"state": "failed", "reason": reason}


def perform(job: Job, problem: bytes, tell: Callable[[bool], None]) -> Outcome:
    """Do the job on the pickled `problem` in this process, and return its outcome.

    An exception becomes a skipped or failed outcome. `tell` is called with True when the run's
    clock starts or resumes, and with False when it pauses for compiling.
    """
    clock = Clock(tell)
    DECODER.isolated, DECODER.waiting = job.isolated, clock.stopped
    tell(True)
    with (
        warnings.catch_warnings(record=True) as caught,
        limits(**job.limits),
        clock.pausing(),
    ):
        warnings.simplefilter("default", EwcgWarning)
        try:
            outcome = _measured(job, problem, clock.paused)
        except Unsuitable as error:
            outcome = {"state": "skipped", "reason": str(error)}
        except MemoryError:
            outcome = failed("out of memory")
        except Error as error:
            outcome = failed(str(error))
        except BaseException as error:  # A plugin may call sys.exit.
            outcome = failed(f"{type(error).__name__}: {error}")
    return {**outcome, "warnings": list(dict.fromkeys(str(w.message) for w in caught))}


def _measured(job: Job, packed: bytes, paused: Callable[[float], float]) -> Outcome:
    """Measure the run and return its outcome. `paused` gives the compile time to leave out."""
    problem, registry = pickle.loads(packed), WorkerRegistry(job.plugins + job.other_plugins)
    send = partial(DECODER.transmit, job.plugins + job.other_plugins)
    started = time.perf_counter()
    run = measure(problem, job.samples, job.holdout, registry, job.settings, send=send)
    result = run.result
    # The design tries the coder too, so all compiling happens during the design.
    gross, limit = result.seconds["design"], job.settings["time_limit"]
    result.seconds["design"] = max(gross - paused(started + gross), 0.0)
    schemes = (registry.get("scheme", name) for name in result.scheme.split("+"))
    staged = any("colorer" in settings_read(scheme, None) for scheme in schemes)
    record = _plain(result.to_dict() | {"staged": staged})
    outcome = {"state": "ok", "reason": None, "record": record}
    if limit and gross - result.seconds["design"] > limit / 4:
        outcome["repeat"] = True
    try:
        outcome["extras"] = _plain(run_extras(run))
    except Exception as error:  # The measurement is still valid without its picture.
        warnings.warn(f"a run has no picture in the report: {error!r}", EwcgWarning, stacklevel=1)
    return outcome


def _plain(value: object) -> Any:
    """Return a copy of `value` as JSON would give it back. NaN and infinity raise an error."""
    return json.loads(json.dumps(value, allow_nan=False))
