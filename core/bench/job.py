"""One run: what is sent to a worker, and what comes back."""

import json
import pickle
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ewcg.analysis.run import measure
from ewcg.bench.page.extras import run_extras
from ewcg.bench.parcels import Parcel, Unpacked
from ewcg.caps import limits
from ewcg.errors import Error, EwcgWarning, Unsuitable

Outcome = dict[str, Any]
"""JSON: `state` and `reason`, and perhaps `record`, `extras`, `warnings` and `versions`.

`cold` says that compiling took much of the search's time limit.
"""


@dataclass(frozen=True)
class Job:
    """All that a run needs but the problem, which many runs share.

    `parcels` are the plugins that its settings name or may lead to, and `spares` the rest of ours.
    `alone` asks for a process that no other run has used or will use.
    """

    settings: dict[str, Any]
    samples: int | None
    holdout: float | None
    parcels: tuple[Parcel, ...]
    spares: tuple[Parcel, ...]
    limits: Mapping[str, int]
    timeout: float
    alone: bool


def failed(reason: str) -> Outcome:
    return {"state": "failed", "reason": reason}


def perform(job: Job, problem: bytes, tell: Callable[[bool], None]) -> Outcome:
    """Do the run in this process. Whatever it raises becomes the outcome.

    `tell` hears when the run's clock starts and stops.
    """
    from numba.core.event import install_listener

    from ewcg.bench.clock import Clock

    clock = Clock(tell)
    tell(True)
    with (
        warnings.catch_warnings(record=True) as caught,
        limits(**job.limits),
        install_listener("numba:compiler_lock", clock),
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
    problem, registry = pickle.loads(packed), Unpacked(job.parcels + job.spares)
    started = time.perf_counter()
    run = measure(problem, job.samples, job.holdout, registry, job.settings)
    result = run.result
    # The design tries the coder too, so the first uses fall in it.
    gross, limit = result.seconds["design"], job.settings["time_limit"]
    result.seconds["design"] = max(gross - paused(started + gross), 0.0)
    outcome = {"state": "ok", "reason": None, "record": _plain(result.to_dict())}
    if limit and gross - result.seconds["design"] > limit / 4:
        outcome["cold"] = True
    try:
        outcome["extras"] = _plain(run_extras(run))
    except Exception as error:  # The measurement stands without its picture.
        warnings.warn(f"a run has no picture in the report: {error!r}", EwcgWarning, stacklevel=1)
    return outcome


def _plain(value: object) -> Any:
    return json.loads(json.dumps(value, allow_nan=False))
