"""Each version of the enclosure must give for ever what it gave when it was released.

A stored `refine` answer holds readings only for the rows on which `Function.matters` asked for
them, so it decodes only while `matters` and `Enclosure.settled` give the same booleans.

If a test here fails, do not change its golden file. Follow "Versions of the bounds" in
docs/expressions.md. Run this file to write a new golden file.
"""

import hashlib
import itertools
import json
import random
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from ewcg import InputError
from ewcg.model.alphabet import make_alphabet
from ewcg.model.formula import Formula
from ewcg.model.instance import Listing
from ewcg.model.tabulated import Tabulated
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.enclosure import VERSION

FOLDER = Path(__file__).parents[2] / "golden" / "enclosure"
BOXES = 96
QUICK = 12  # Every twelfth case runs with the quick tests.


def function_of(case):
    alphabets = [make_alphabet(f"s{k}", spec) for k, spec in enumerate(case["sources"])]
    names = dict(zip("xyz", alphabets, strict=False))
    alphabets[:3] = [
        make_alphabet(n, spec) for n, spec in zip(names, case["sources"], strict=False)
    ]
    group = {"g": [a.name for a in alphabets[case["group_from"] :]]}
    tolerance = Tolerance(Fraction(case["tolerance"]), case["relative"])
    function = Formula(case["f"], alphabets, group, tolerance)
    sizes = [len(a.values) for a in alphabets]
    if case["listed"]:
        cells = np.array(list(itertools.product(*map(range, sizes)))[::3]).T
        values, outcomes = np.unique(function.evaluate(cells), return_inverse=True)
        listing = Listing(tuple(cells), np.ones(len(outcomes)), outcomes, values)
        function = Tabulated(listing, sizes, tolerance)
    return function, sizes


def boxes_of(case, sizes):
    """Return boxes of all widths. They come from a hash, which no library's upgrade can change."""
    shape = (2, len(sizes), BOXES)
    stream = hashlib.shake_128(case["f"].encode()).digest(4 * int(np.prod(shape)))
    place, choice = np.frombuffer(stream, "<u4").astype(np.int64).reshape(shape)
    sizes = np.array(sizes)[:, None]
    low = place % sizes
    low[:, ::2] = np.minimum(low[:1, ::2] + low[:, ::2] // 8, sizes - 1)  # Readings that are close
    scale = sizes >> np.arange(BOXES) // 2 % 8
    high = np.minimum(low + np.maximum(scale, 4) * (choice % 5) // 4, sizes - 1)
    unknown = choice % 23 == 0
    return np.where(unknown, 0, low).astype(np.int32), np.where(unknown, sizes - 1, high).astype(
        np.int32
    )


def answers(case):
    function, sizes = function_of(case)
    low, high = boxes_of(case, sizes)
    found = {
        "settled": function.enclose(low, high).settled,
        "matters": function.matters(low, high),
        "at_all": function.matters(low, high, at_all=True),
    }
    return {
        key: f"{mask.sum()}:{hashlib.sha256(np.packbits(mask).tobytes()).hexdigest()[:8]}"
        for key, mask in found.items()
    }


@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [path.stem for path in sorted(FOLDER.glob("*.jsonl"))])
def test_stored_answers_still_hold(name, quick):
    cases = list(map(json.loads, (FOLDER / f"{name}.jsonl").read_text().splitlines()))
    chosen = [case for k, case in enumerate(cases) if (k % QUICK == 0) == quick]
    assert chosen
    assert [case["f"] for case in chosen if answers(case) != case["answers"]] == []


def test_the_current_version_has_golden_cases():
    assert (FOLDER / f"version-{VERSION}.jsonl").exists()


def new_cases(everyday, count):
    """Yield the formulas in `everyday` on several kinds of source, and `count` random ones."""
    from test_enclose import random_case

    def case(text, sources, tolerance, group_from=0, listed=False):
        keys = {"tolerance": str(tolerance.amount), "relative": tolerance.relative}
        return {"f": text, "sources": sources, "group_from": group_from, "listed": listed, **keys}

    rng = random.Random(0)
    tolerances = [Tolerance(), Tolerance(Fraction(2)), Tolerance(Fraction(1, 20), True)]
    ranges = [{"min": 1, "max": 99}, {"min": 1, "max": 100, "step": 0.001}]
    ranges += [{"min": 1, "max": 40, "step": 0.5, "overflow": True}]
    for text in everyday:
        for k, tolerance in enumerate(tolerances):
            yield case(text, [ranges[k]] * rng.choice([3, 4, 7]), tolerance)
            yield case(text, [ranges[k - 1]] * rng.choice([3, 12]), tolerance)
    for text, tolerance in zip(everyday, itertools.cycle(tolerances), strict=False):
        yield case(text, [{"min": 1, "max": 16, "step": 1.5}] * 3, tolerance, listed=True)
    for seed in range(count):
        text, specs, tolerance, _, members = random_case(10_000 + seed)
        yield case(text, specs, tolerance, 3 - len(members))


if __name__ == "__main__":  # NAME COUNT < FORMULAS, with one everyday formula on each line
    with (FOLDER / f"{sys.argv[1]}.jsonl").open("x") as file:
        for case in new_cases(sys.stdin.read().splitlines(), int(sys.argv[2])):
            try:
                print(json.dumps({**case, "answers": answers(case)}), file=file)
            except InputError:
                continue
