"""One mass's term of an entropy, compiled so that the coloring kernels can call it."""

import math

from ewcg.solvers.jit import kernel


@kernel
def phi(mass: float) -> float:
    """Return -mass·log₂(mass), or 0 for no mass, as `arrays.phi` does for a whole array."""
    return -mass * math.log2(mass) if mass > 0.0 else 0.0
