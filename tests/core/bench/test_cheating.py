"""Plugins that pass the readings outside their bytes, and figures that `run` must not hide."""

import numpy as np
import pytest
from common import example
from toy_schemes import Plain, with_scheme

import ewcg
import ewcg.testing
from ewcg.bench.comparison import with_ranks

SOURCE = '''
import zlib
import numpy as np
import ewcg

class Keeper(ewcg.Scheme):
    """Sends a hash of the readings, and keeps the readings themselves."""
    name = "keeper"
    kept = {}

    def design(self, task):
        return ewcg.Design({})

    def load(self, setup, model):
        self.function = setup.function

    def encode(self, source, readings):
        key = zlib.crc32(readings.tobytes()).to_bytes(4, "big")
        self.kept[key] = readings.copy()
        return key

    def decode(self, received):
        zeros = {k: np.zeros(part.count, dtype=np.int32) for k, part in received.parts.items()}
        sent = {k: self.kept.get(bytes(part.data), zeros[k]) for k, part in received.parts.items()}
        return self.function.enclose(*received.box({k: (v, v) for k, v in sent.items()}))

class Pocket(ewcg.Coder):
    name = "pocket"
    kept = []

    def fit(self, stream):
        return {}

    def encode(self, model, symbols):
        self.kept.append(symbols.copy())
        return len(self.kept).to_bytes(4, "big")

    def decode(self, model, payload):
        return self.kept[int.from_bytes(payload.data, "big") - 1]

Packets = ewcg.Registry().get("link", "packets")

class Hint(Packets):
    """Sends the number of each packet in its place."""
    name = "hint"
    kept = []

    def sender(self, *arguments):
        end = super().sender(*arguments)
        outbox = end.outbox
        end.outbox = lambda: [self.kept.append(p) or b"%d" % len(self.kept) for p in outbox()]
        return end

    def receiver(self, *arguments):
        end = super().receiver(*arguments)
        receive = end.receive
        end.receive = lambda k, packet, expect=None: receive(k, self.kept[int(packet) - 1], expect)
        return end

@ewcg.hookimpl
def ewcg_plugins():
    return [Keeper, Pocket, Hint]
'''


@pytest.fixture
def registry(tmp_path):
    (tmp_path / "cheats.py").write_text(SOURCE)
    return ewcg.Registry([tmp_path / "cheats.py"])


def separate_check(plugin, registry=None):
    checks = ewcg.testing.checks(plugin, registry=registry)
    return next(check for check in checks if check.name == "decodes_in_another_process")


@pytest.mark.parametrize("named", [("scheme", "keeper"), ("coder", "pocket"), ("link", "hint")])
def test_the_conformance_suite_catches_each_kind(registry, named):
    with pytest.raises(AssertionError, match="never saw the readings"):
        separate_check(registry.get(*named), registry)()


def test_a_class_that_brings_the_readings_of_an_earlier_run_is_caught(registry):
    for _ in range(2):  # The second time, it is packed with the same readings in it.
        with pytest.raises(AssertionError, match=r"on a five-cycle: .* never saw the readings"):
            separate_check(registry.get("scheme", "keeper"))()
    separate_check(Plain)()


@pytest.mark.slow
def test_compare_fails_the_cheat_and_ranks_the_honest_scheme_first(registry):
    grid = {"scheme": ["keeper", "coloring"], "colorer": "greedy", "coder": "huffman"}
    cheat, honest = ewcg.compare(
        example("cards"), registry=registry, cache=False, samples=500, **grid
    )
    assert (cheat["state"], cheat["rank"], honest["rank"]) == ("failed", None, 1)
    assert "never saw the readings, decoding gives other values of f" in cheat["reason"]


def test_run_flags_a_rate_below_the_bound_and_such_a_row_ranks_last(registry):
    cheat = ewcg.run(example("cards"), scheme="keeper", registry=registry, samples=5000)
    honest = ewcg.run(example("cards"), scheme="plain", registry=with_scheme(Plain), samples=5000)
    assert cheat.below_bound and "BELOW THE BOUND" in str(cheat)
    assert honest.lower_bound_applies and not honest.below_bound
    wrong = {**honest.to_dict(), "measured_rate": 0.9, "measured_error": 1 / 5000}
    rows = [
        {**r, "state": "ok", "cached": False} for r in (cheat.to_dict(), wrong, honest.to_dict())
    ]
    assert [row["rank"] for row in with_ranks(rows)] == [2, 3, 1]
    assert "BELOW THE BOUND" in str(ewcg.Comparison(rows))


def test_a_lucky_draw_is_not_flagged():
    problem = ewcg.Problem({"X": [0, 1]}, "X", pmf=[0.9, 0.1])
    runs = [
        ewcg.run(problem, coder="ans", colorer="greedy", samples=20_000, seed=k) for k in range(6)
    ]
    assert any(run.measured_rate < run.lower_bound for run in runs)
    assert not any(run.below_bound for run in runs)


def test_a_real_series_is_shown_no_bound():
    problem = ewcg.Problem({"X": [0, 1, 2, 3]}, "X", samples={"X": np.arange(8000) // 50 % 4})
    result = ewcg.run(problem, coder="context", colorer="greedy")
    assert result.measured_rate < result.lower_bound / 4
    assert not (result.lower_bound_applies or result.below_bound or "Lower bound" in str(result))
    row = {**result.to_dict(), "state": "ok", "cached": False, "rank": 1}
    assert "bound" not in str(ewcg.Comparison([row])).lower()
    assert "no bounds for the series" in str(ewcg.bounds(problem, colorer="greedy"))


@pytest.mark.parametrize("drift", [False, True])
def test_run_says_when_the_held_out_error_passes_the_budget(drift):
    rng = np.random.default_rng(0)
    rows = np.append(rng.random(3000) < 0.02, rng.random(3000) < (0.08 if drift else 0.02))
    problem = ewcg.Problem({"X": [0, 1]}, "X", samples={"X": rows.astype(int)})
    result = ewcg.run(problem, max_error=0.05, coder="ans", colorer="greedy")
    assert result.lossy
    assert (result.measured_error > 0.05) == result.over_budget == drift
    assert ("OVER THE BUDGET" in str(result)) == drift
