"""Reusing the settings of an older codebook, so that its devices need no new firmware."""

from collections.abc import Callable, Sequence

from ewcg import LinkTask
from ewcg.solvers.formula.classes.reuse import Band, ClassTrial, Shape, reusable
from ewcg.solvers.links.deadline import tuning
from ewcg.solvers.links.deadline.plan import DevicePlan, SourcePlan, bins

from .stored import unpack_plan


def with_kept(
    task: LinkTask, plans: list[DevicePlan], fit: Callable[[tuning.Sources], list[DevicePlan]]
) -> list[DevicePlan]:
    """Return each device's settings: its old ones if they can be reused, and otherwise new ones.

    The new ones are `plans`. The old ones, in `task.kept`, are reused if the outputs are still
    determined. The other devices get narrower intervals if that allows more reuse, and `fit` then
    makes their settings again.
    """
    if not task.kept:
        return plans
    old = {device: unpack_plan(entry, task, device) for device, entry in task.kept.items()}
    old = {
        device: plan for device, plan in old.items() if task.settings["live"] or not plan.listens
    }
    sources = _sources(task, dict(enumerate(plans)))
    before = {device: _sources(task, {device: plan}) for device, plan in old.items()}
    every: Sequence[SourcePlan] = [*sources.values(), *_sources(task, old).values()]
    if not any(source.width for source in every):  # The core has already tried the classes.
        return [old.get(device, plan) for device, plan in enumerate(plans)]
    shapes = {device: {k: _shape(s) for k, s in own.items()} for device, own in before.items()}
    fresh = {k: _shape(source) for k, source in sources.items()}
    trial = ClassTrial(task.functions, task.sizes, task.classes, task.rows)
    kept, fitted = reusable(trial, fresh, shapes, fresh.keys(), task.interchangeable)
    free = sources.keys() - {k for device in kept for k in before[device]}
    if narrowed := {k: _reshaped(sources[k], fitted[k]) for k in free if fitted[k] != fresh[k]}:
        plans = fit(sources | narrowed)
    return [old[device] if device in kept else plan for device, plan in enumerate(plans)]


def _sources(task: LinkTask, plans: dict[int, DevicePlan]) -> tuning.Sources:
    each = (zip(task.devices[device], plan.sources, strict=True) for device, plan in plans.items())
    return {k: source for pairs in each for k, source in pairs}


def _shape(source: SourcePlan) -> Shape:
    """Return how precisely the receiver knows a source: its deadband, or else its classes."""
    return Band(source.first, source.last, source.width) if source.offset_unit else source.classes


def _reshaped(source: SourcePlan, shape: Shape) -> SourcePlan:
    """Return settings for a source that use the deadband or the classes in `shape`."""
    if isinstance(shape, Band):
        return SourcePlan(bins(source.classes.size, *shape), *shape, offset_unit=1)
    return SourcePlan(shape, source.first, source.last)
