"""The conformance suite passes every built-in plugin, and catches wrong ones."""

import itertools
import zlib
from typing import ClassVar

import numpy as np
import pytest

import ewcg
from ewcg.testing import check, checks, graphs

REGISTRY = ewcg.Registry()
BUILT_IN = [(p["kind"], p["name"]) for p in REGISTRY.describe() if p["package"] == "ewcg"]
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
@pytest.mark.slow
def test_built_in_plugins_conform(kind, name):
    check(REGISTRY.get(kind, name))


class Weights(ewcg.WeightRule):
    name = "sound"

    def weigh(self, projection):
        return np.ones(len(projection.edges))


class Splitter(ewcg.Splitter):
    name = "sound"

    def split(self, graph, b):
        return np.ones((len(graph.edges), b))


class Colorer(ewcg.Colorer):
    name = "sound"

    def color(self, task):
        return ewcg.Proposal(np.arange(len(task.graph.labels) * task.b).reshape(-1, task.b))


class Coder(ewcg.Coder):
    name = "sound"

    def fit(self, stream):
        return {}

    def encode(self, model, symbols):
        return symbols.astype("<u2").tobytes()

    def decode(self, model, payload):
        return np.frombuffer(payload.data, "<u2")


class Joint(Coder, ewcg.JointCoder):
    """Sends nothing at first, then the low bytes, then the high ones."""

    def encode(self, model, symbols):
        return b""

    def top_up(self, model, symbols, request):
        return request + Coder.encode(self, model, symbols)[request[0] :: 2]

    def decode(self, model, payload):
        if len(parts := self.arranged(payload.top_ups)) < 2:
            raise ewcg.NeedMore("more", bytes([len(parts)]))
        low, high = (np.frombuffer(part[1:], np.uint8).astype(int) for part in parts)
        return low + 256 * high

    def arranged(self, top_ups):
        return sorted(top_ups)


class Cover(Coder, ewcg.CoverCoder):
    def find_classes(self, task, colors):
        return colors == np.unique(colors)[:, None]

    def fit(self, stream):
        return {"first": stream.classes.argmax(axis=0)}

    def encode(self, model, symbols):
        return super().encode(model, model["first"][symbols])


class Choice(ewcg.CoderChoice):
    name = "sound"

    def candidates(self):
        return ["huffman", "ans"]


class Remembers(Coder):
    def fit(self, stream):
        self.size = len(stream.probabilities)
        return {}

    def decode(self, model, payload):
        return super().decode(model, payload) % self.size


class Smuggles(Coder):
    kept: ClassVar = {}

    def encode(self, model, symbols):
        key = zlib.crc32(symbols.tobytes()).to_bytes(4, "big")
        self.kept[key] = symbols
        return key

    def decode(self, model, payload):
        return self.kept[payload.data]


class Counts(Coder):
    calls = 0

    def encode(self, model, symbols):
        self.calls += 1
        return super().encode(model, np.append(symbols, self.calls))

    def decode(self, model, payload):
        return super().decode(model, payload)[:-1]


def variant(base, **members):
    return type("Wrong", (base,), members)


def decline(*_):
    raise ewcg.Unsuitable("not today")


def colorer(change):
    return variant(Colorer, color=lambda s, task: change(task, Colorer.color(s, task).colors))


def only_if(condition):
    return colorer(lambda task, colors: ewcg.Proposal(colors) if condition(task) else None)


def overclaims(self, task):
    colors = REGISTRY.get("colorer", "greedy")(strategy="largest-first").color(task).colors
    return ewcg.Proposal(colors, graphs.cost(task, colors.tolist()))


def unseeded(task, colors):
    isolated = ~task.separation_matrix[0].astype(bool)
    colors[RNG.choice(np.flatnonzero(isolated))] = colors[0]
    return ewcg.Proposal(colors)


WRONG = [
    ("registers", variant(Weights, name="two words")),
    ("registers", variant(ewcg.Coder, name="unfinished")),
    ("valid_options", variant(Weights, size=ewcg.Option(0, "a size", minimum=1))),
    ("valid_options", variant(Weights, parts=ewcg.Option("a,b", "some parts"))),
    ("positive_weights", variant(Weights, weigh=lambda s, p: np.zeros(len(p.edges)))),
    ("positive_weights", variant(Weights, weigh=lambda s, p: p.conflict_sum(p.probabilities**2))),
    ("positive_weights", variant(Weights, weigh=lambda s, p: p.edges[:, 1] / p.edges.max())),
    ("positive_weights", variant(Weights, weigh=decline)),
    ("same_weights_again", variant(Weights, weigh=lambda s, p: 1 + RNG.random(len(p.edges)))),
    ("valid_replicas", variant(Splitter, split=lambda s, g, b: np.outer(g.weights, [1] * b))),
    ("valid_replicas", variant(Splitter, split=lambda s, g, b: g.normalized[:, None].round(9))),
    ("same_replicas_again", variant(Splitter, split=lambda s, g, b: RNG.random((len(g.edges), b)))),
    ("valid_colorings", colorer(lambda task, colors: ewcg.Proposal(colors % (2 * task.b)))),
    ("valid_colorings", colorer(lambda task, colors: ewcg.Proposal(colors[:, :1]))),
    ("valid_colorings", colorer(lambda task, colors: ewcg.Proposal(colors / 1))),
    ("valid_colorings", colorer(lambda task, colors: colors)),
    ("edge_cases", only_if(lambda task: len(task.graph.edges))),
    ("edge_cases", only_if(lambda task: task.graph.masses.all())),
    ("out_of_time", only_if(lambda task: task.time_limit != 0)),
    ("true_bounds", variant(Colorer, color=overclaims)),
    ("true_bounds", variant(Colorer, color=overclaims, max_b=1, objectives=("colors",))),
    ("true_bounds", colorer(lambda task, colors: ewcg.Proposal(colors, float("nan")))),
    ("same_seed_same_coloring", colorer(unseeded)),
    ("declared_capabilities", variant(Colorer, objectives=("speed",))),
    ("declared_capabilities", colorer(lambda t, c: ewcg.Proposal(c) if t.b == 1 else decline())),
    ("end_to_end", variant(Colorer, color=decline)),
    ("round_trip", variant(Coder, fit=lambda s, stream: {"p": stream.probabilities})),
    ("round_trip", variant(Coder, encode=lambda s, m, x: Coder.encode(s, m, x % 4))),
    ("round_trip", Remembers),
    ("end_to_end", Remembers),
    ("declared_capabilities", variant(Coder, encode=lambda s, m, x: Coder.encode(s, m, x % 256))),
    ("edge_cases", variant(Coder, encode=lambda s, m, x: Coder.encode(s, m, x[:65535]))),
    ("edge_cases", variant(Coder, fit=lambda s, t: {"second": [t.probabilities.argsort()[1]]})),
    ("same_seed_same_bytes", variant(Coder, fit=lambda s, t: {"salt": RNG.integers(99, size=9)})),
    ("independent_pieces", Counts),
    ("no_hidden_channel", Smuggles),
    ("valid_orders", variant(Joint, orders=lambda s, sources: [(sources[:1], 1.0)])),
    ("top_ups", variant(Joint, arranged=lambda s, top_ups: top_ups)),
    ("round_trip", variant(Joint, arranged=lambda s, top_ups: ())),
    ("valid_classes", variant(Cover, find_classes=lambda s, t, c: c[None] >= 0)),
    ("valid_classes", variant(Cover, find_classes=lambda s, t, c: c[None] == 0)),
    ("round_trip", variant(Cover, fit=lambda s, t: {"first": t.classes.argmin(axis=0)})),
    ("valid_candidates", variant(Choice, candidates=lambda s: ["ans", "absent"])),
    ("valid_candidates", variant(Choice, candidates=lambda s: ["slepian-wolf"])),
    ("valid_candidates", variant(Choice, candidates=lambda s: [])),
]


@pytest.mark.parametrize("plugin", [Weights, Splitter, Colorer, Coder, Joint, Cover, Choice])
def test_the_plugins_that_the_wrong_ones_are_made_from_conform(plugin):
    check(plugin)


@pytest.mark.parametrize(("name", "plugin"), WRONG, ids=[name for name, _ in WRONG])
def test_a_wrong_plugin_fails_the_check_for_its_fault(name, plugin):
    (named,) = (each for each in checks(plugin) if each.name == name)
    with pytest.raises(AssertionError, match=r"\w+ \w+"):
        named()


def test_a_built_in_name_is_no_exemption():
    with pytest.raises(AssertionError, match=r"(?s)round_trip: on five symbols.*end_to_end"):
        check(variant(Coder, name="ans", encode=lambda s, m, x: Coder.encode(s, m, x % 2)))


def test_declared_limits_are_respected():
    def narrow(task):
        return task.b == 1 and task.objective == "colors" and len(task.graph.labels) <= 5

    check(variant(only_if(narrow), max_b=1, max_vertices=5, objectives=("colors",)))
    check(variant(Coder, max_symbols=2, encode=lambda s, m, x: Coder.encode(s, m, x % 2)))


def test_options_reach_the_plugin():
    plugin = variant(
        Weights,
        sign=ewcg.Option(1, "the sign"),
        weigh=lambda self, projection: np.full(len(projection.edges), self.sign),
    )
    with pytest.raises(AssertionError, match=r"(?s)positive_weights.*end_to_end"):
        check(plugin, {"sign": -1})


def test_only_plugin_classes_are_taken():
    for other in (Colorer(), int, ewcg.Plugin):
        with pytest.raises(ewcg.InputError, match="not a subclass"):
            checks(other)


def test_the_brute_force_agrees_with_known_optima():
    cycle = graphs.ordinary_graphs()["a five-cycle"]
    for b, colors in ((1, 3), (2, 5)):
        assert graphs.optimum(ewcg.ColoringTask(cycle, np.full(5, b), b, "colors")) == colors
    task = graphs.task_of(cycle, 1, "entropy")
    labelings = itertools.product([(color,) for color in range(5)], repeat=5)
    proper = [c for c in labelings if all(c[u] != c[v] for u, v in cycle.edges)]
    assert graphs.optimum(task) == pytest.approx(min(graphs.cost(task, c) for c in proper))
