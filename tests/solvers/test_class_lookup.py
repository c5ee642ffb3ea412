"""The joined tables of many sources' classes, against each source's own look-up."""

import numpy as np
import pytest

from ewcg.solvers.boxes import Classes
from ewcg.solvers.links import lookup
from ewcg.solvers.links.store import UNHEARD, RowTable

RNG = np.random.default_rng(0)
LABELS = [np.append(RNG.integers(0, 4, size), [0, 1, 2, 3]) for size in (30, 0, 9)]
LABELS.append(LABELS[0].copy())


def first_run(labels, label):
    first = last = labels.tolist().index(label)
    while last + 1 < len(labels) and labels[last + 1] == label:
        last += 1
    return [first, last]


@pytest.mark.parametrize("dense", [0, 1000])
def test_each_reading_gets_the_first_run_of_its_class(dense, monkeypatch):
    monkeypatch.setattr(lookup, "_DENSE", dense)
    readings = np.array([np.resize(np.arange(-1, len(own)), 40) for own in LABELS])
    found = lookup.ClassBoxes(list(map(Classes.of_labels, LABELS))).of(readings)
    assert np.stack(found, axis=2).tolist() == [
        [[0, len(own) - 1] if at < 0 else first_run(own, own[at]) for at in row]
        for own, row in zip(LABELS, readings, strict=True)
    ]


def test_each_class_gets_its_first_run():
    runs = lookup.FirstRuns(dict(enumerate(map(Classes.of_labels, LABELS))), list(map(len, LABELS)))
    assert np.stack(runs.of(np.tile(np.arange(UNHEARD, 4), (4, 1))), axis=2).tolist() == [
        [[-1, len(own) - 1], [-1, -1], *(first_run(own, label) for label in range(4))]
        for own in LABELS
    ]


def test_a_row_table_is_a_dict_of_rows_that_can_forget():
    table, truth = RowTable(1000, 300), {}
    for _ in range(60):
        rows, k = RNG.integers(-100, 100) + np.arange(50), int(RNG.integers(3))
        table.put(rows, [k], labels := RNG.integers(-1, 300, (1, 50)))
        truth |= {(k, row): label for row, label in zip(rows, labels[0], strict=True)}
    table.forget(-37)
    rows = np.arange(-120, 200, 3)
    assert table.get(rows)[:3].tolist() == [
        [truth.get((k, row), UNHEARD) if row >= -37 else UNHEARD for row in rows] for k in range(3)
    ]
