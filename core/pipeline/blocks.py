"""Build the table of a problem on blocks of n samples from its table on single samples."""

import itertools
from collections.abc import Hashable
from functools import partial

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import Unsuitable
from ewcg.model.instance import Instance
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.coloring.blocks import Blocks


def make_blocks(instance: Instance, n: int, axes: tuple[int, ...]) -> Blocks:
    """Return the table of the problem on blocks of n independent samples.

    `axes` are the sources whose graphs will be built. Raise `Unsuitable` if a size passes its
    limit.
    """
    if instance.tolerance and n > 1:
        raise Unsuitable("a design with a tolerance needs n = 1")
    sizes = tuple(alphabet.size**n for alphabet in instance.alphabets)
    for k in axes:
        check_limit(
            "vertices", sizes[k], f"the number of vertices of {instance.names[k]} at n = {n}"
        )
    check_limit("cells", len(instance.outcomes) ** n, f"the number of support cells at n = {n}")
    radix = len(instance.values) + 1
    if max(*sizes, radix**n) >= 2**31:
        raise Unsuitable(f"at n = {n} there are over 2^31 blocks of values. Choose a smaller n")

    def power(digits: IntArray, base: int) -> IntArray:
        blocks = digits
        for _ in range(n - 1):
            blocks = np.add.outer(blocks.astype(np.int32) * base, digits).ravel()
        return blocks

    masses = instance.probabilities
    for _ in range(n - 1):
        # A product that underflowed would drop its cell's edges.
        masses = np.maximum(np.outer(masses, instance.probabilities).ravel(), 1e-300)
    columns = [power(c, a.size) for c, a in zip(instance.columns, instance.alphabets, strict=True)]
    outcomes, hulls = power(instance.outcomes, radix), instance.hulls if n == 1 else None
    check = partial(
        check_limit, "cells", what="the number of cells in the look-up table or the joint PMF"
    )
    return Blocks(
        n, radix, sizes, tuple(columns), masses, outcomes, check, hulls, instance.tolerance
    )


def vertex_labels(instance: Instance, axis: int, n: int) -> tuple[Hashable, ...]:
    """Return the labels of a source's vertices: its values, or for n > 1 their n-tuples."""
    labels: tuple[Hashable, ...] = instance.alphabets[axis].labels
    return labels if n == 1 else tuple(itertools.product(labels, repeat=n))
