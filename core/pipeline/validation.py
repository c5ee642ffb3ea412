"""Keeping an error budget on rows that the search has not seen."""

from dataclasses import replace

import numpy as np

from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import join_digits, split_digits
from ewcg.pipeline.lookup import Lookup
from ewcg.pipeline.plan import shares_of
from ewcg.solvers.arrays import IntArray

_RUN = 64  # Neighboring rows are alike, so they stay on the same side of a split.
FEWEST_ROWS = 6


def thirds(rows: IntArray) -> list[IntArray]:
    """Deal the rows out in runs, so that each part sees every season."""
    part = np.arange(len(rows)) // max(1, min(_RUN, len(rows) // 30)) % 3
    return [rows[part == number] for number in range(3)]


def smoothed(instance: Instance, first: IntArray, second: IntArray) -> Instance:
    """Return the instance with the PMF that these rows suggest, also where none of them fell."""
    from ewcg.solvers.information.density import smoothed_pmf

    sizes = [alphabet.size for alphabet in instance.alphabets]
    return replace(instance, probabilities=smoothed_pmf(instance.columns, sizes, (first, second)))


def error_on(lookup: Lookup, instance: Instance, rows: IntArray) -> float:
    """Return the share of these rows, given as cells, on which the look-up table is wrong."""
    n, error = lookup.n, 0.0
    for phase, share in zip(lookup.phases, shares_of(lookup.schedule).tolist(), strict=True):
        pairs = zip(instance.columns, instance.alphabets, strict=True)
        labels = [join_digits(column[rows], alphabet.size, n) for column, alphabet in pairs]
        for channel in phase.channels:
            symbols, classes = (
                channel.sending.symbols[labels[channel.axis]],
                channel.sending.classes,
            )
            labels[channel.axis] = symbols if classes is None else classes.argmax(axis=0)[symbols]
        outcomes = phase.outcomes[phase.table.find(labels, len(labels[0]))]
        given = split_digits(outcomes, len(lookup.values) + 1, n).ravel()[: len(rows)]
        error += share * float(np.mean(given != instance.outcomes[rows]))
    return error
