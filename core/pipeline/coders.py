"""Choosing and fitting the coder of a stream of symbols."""

from typing import Any

from ewcg.errors import InputError, Unsuitable
from ewcg.hooks.coders import Coder, CoderChoice, CoverCoder, JointCoder, Stream
from ewcg.hooks.fitted import FittedCoder
from ewcg.hooks.plugin import blame, title
from ewcg.pipeline.stages import Stages
from ewcg.solvers.arrays import draw

_TRIAL = 1 << 15  # The symbols on which coders are compared.
_TIE = 1.002  # Sizes within this factor of the smallest count as equal.


def candidate_coders(stages: Stages, series: bool) -> list[Coder]:
    """Return the chosen coder, or those that it stands for.

    On a real `series`, static coders of plain symbols are left out if a coder that adapts remains.
    They gain next to nothing on any rows, and lose without bound when the season changes.
    """
    chosen = stages.plugin("coder")
    if not isinstance(chosen, CoderChoice):
        return [chosen]
    with blame(chosen):
        names = list(chosen.candidates())
    # Skip the candidates that are disabled, unless all of them are.
    names = [name for name in names if name in stages.registry.names("coder")] or names[:1]
    coders = [stages.plugin("coder", name) for name in names]
    if not coders or any(not isinstance(c, Coder) or isinstance(c, JointCoder) for c in coders):
        raise InputError(f"{title(chosen)} needs candidates that never take a second round")
    if stages.pipeline.link:  # A link needs each value to have one class.
        coders = [coder for coder in coders if not isinstance(coder, CoverCoder)] or coders
    if series and not all(coder.static for coder in coders):
        return [coder for coder in coders if not coder.static or isinstance(coder, CoverCoder)]
    return coders


def fit_plain(stages: Stages, stream: Stream) -> dict[str, Any]:
    """Fit the user's coder to a stream, and return its description for a scheme's model.

    If the user chose among several, the one that takes the fewest bytes in a trial is used. Joint
    coders and cover coders are left out, since they need more than the symbols.
    """
    given = candidate_coders(stages, stream.rows is not None)
    coders = [coder for coder in given if not isinstance(coder, JointCoder | CoverCoder)]
    if not coders:
        raise Unsuitable(f"{title(given[0])} works only in the scheme coloring")
    size = len(stream.probabilities)
    coders = [coder for coder in coders if size <= (coder.max_symbols or size)] or coders[:1]
    fits = [FittedCoder.fit(coder, stream) for coder in coders]
    best = fits[0]
    if fits[1:]:
        rows = stream.rows
        trial = draw(stream.probabilities, _TRIAL, stream.seed) if rows is None else rows[-_TRIAL:]
        lengths = [len(fitted.encode(trial)[0]) for fitted in fits]
        best = next(f for f, n in zip(fits, lengths, strict=True) if n <= min(lengths) * _TIE)
    best.verify(stream)
    return {**best.describe(), "symbols": size}
