"""The check that a coder, scheme or link decodes from its bytes alone."""

import atexit

import numpy as np

from ewcg.bench.decoder import DECODING_KINDS, DecoderProcess
from ewcg.bench.packing import PackedPlugin, pack
from ewcg.codebook import design
from ewcg.errors import InputError, Unsuitable
from ewcg.problem.problem import Problem
from ewcg.testing.general import examples
from ewcg.testing.rules import Subject, on

_ROWS = 400
_DECODER = DecoderProcess()  # All checks share it, since a new process takes about a second.
atexit.register(_DECODER.close)


def _problems(subject: Subject) -> dict[str, Problem]:
    """Return problems of several kinds, so that a plugin with a narrow scope accepts some."""
    walks = np.random.default_rng(0).integers(-1, 2, (2, _ROWS)).cumsum(axis=1) % 7
    sources = {name: {"min": 0, "max": 6} for name in "XY"}
    rows = dict(zip("XY", walks, strict=True))
    small = ("a five-cycle", "side information", "exclusive or")
    return {name: examples()[name].problem() for name in small} | {
        formula: Problem(sources, formula, samples=rows) for formula in ("max(X, Y)", "X + Y > 8")
    }


def _packed(subject: Subject) -> list[PackedPlugin]:
    """Pack every coder, scheme and link that can be packed. The one under test must be."""
    (registry, own), packed = subject.registered, []
    for kind in DECODING_KINDS:
        for name in registry.names(kind):
            try:
                packed.append(pack(registry, registry.get(kind, name)))
            except InputError as error:
                if (kind, name) == (subject.plugin.kind, own):
                    raise Unsuitable(str(error)) from error
    return packed


@on(_problems)
def decodes_in_another_process(subject: Subject, problem: Problem) -> None:
    """Check that a process with only the codebook, the side information and the bytes gets the same
    f.
    """
    plugins, statement = _packed(subject), problem._statement
    codec = design(problem, registry=subject.registered[0], **subject.settings())._codec
    if statement.readings is None:
        readings = statement.draw(_ROWS, 3)
    else:
        readings = statement.readings[:, ::-1].copy()
    _DECODER.transmit(plugins, codec, readings)
