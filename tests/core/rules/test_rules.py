"""Rules as users meet them: their meaning on small logs, their errors, and the command line."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import DATA, PROBLEMS, ROOT

import ewcg

T = {"t": {"min": 0, "max": 40}}
THREE = {"g": {"columns": ["x", "y", "z"], "min": 0, "max": 40}}
HOURLY = {"column": "at", "every": "1h"}
QUICK = {"scheme": "formula", "coder": "huffman"}
N = None


def values(function, log, sources=T, settings=QUICK, absent=(), **keys):
    """Return the rule on the log, from a codebook that was designed on it."""
    keys.setdefault("gaps", [name for name in sources if name not in keys.get("missing", ())])
    book = ewcg.design(ewcg.Problem(sources, function, samples=log, **keys), **settings)
    messages = [book.encode(name, log) for name in book.sources if name not in absent]
    return book.decode(messages, absent=absent).tolist()


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        ("held(t > 30, 3)", [False, False, False, True, N, N, False]),
        ("previous(t)", [N, 25, 31, 32, 33, N, 34]),
        ("rolling_sum(t, 2)", [N, 56, 63, 65, N, N, 54]),
        ("rolling_sum(present(t), 2)", [25, 56, 63, 65, 33, 34, 54]),
        ("rolling_mean(present(t), 1)", [25, 31, 32, 33, N, 34, 20]),
        ("rolling_max(t, 3) > 32", [N, N, False, True, True, True, True]),
        ("latch(t > 31, t < 21)", [N, N, True, True, N, True, False]),
        ("latch(t > 31, t < 21, False)", [False, False, True, True, N, True, False]),
        ("'on' if latch(t > 31, t < 26) else 'off'", ["off", "off", "on", "on", N, "on", "off"]),
        ("rolling_max(sqrt(t), 2) * 2 > 11.4", [N, False, False, True, True, True, True]),
    ],
)
def test_each_function_on_a_log_with_a_gap(function, expected):
    assert values(function, {"t": [25, 31, 32, 33, N, 34, 20]}) == expected


@pytest.mark.parametrize("scheme", ["formula", "coloring"])
@pytest.mark.parametrize(
    ("function", "whole", "without_z"),
    [
        ("mean(present(g))", [4, 3, N], [3, 4, N]),
        ("count(present(g))", [3, 2, 0], [2, 1, 0]),
        ("count(present(g) > 3)", [2, 1, 0], [1, 1, 0]),
        ("argmin(present(g))", ["x", "z", N], ["x", "y", N]),
        ("quantile(present(g), 0.25)", [3, 2.5, N], [2.5, 4, N]),
        ("max(present(g)) > 5", [True, False, N], [False, False, N]),
    ],
)
def test_present_leaves_out_gaps_and_absent_devices(function, whole, without_z, scheme):
    sources, log = {"g": THREE["g"] | {"max": 7}}, {"x": [2, N, N], "y": [4, 4, N], "z": [6, 2, N]}
    settings = QUICK | {"scheme": scheme}
    assert values(function, log, sources, settings) == whole
    assert values(function, log, sources, settings, absent=["z"]) == without_z


def test_a_lost_packet_is_unknown_and_not_left_out():
    log = {"x": [2, N], "y": [4, 4], "z": [6, 2]}
    book = ewcg.design(
        ewcg.Problem(THREE, "mean(present(g))", samples=log, gaps=["g"]), packet_rows=1
    )
    lines = [book.encode(name, log).splitlines(True) for name in "xyz"]
    assert book.decode([b"".join(own) for own in lines]).tolist() == [4, 3]
    assert book.decode([lines[0][0], *lines[1], *lines[2]]).tolist() == [4, N]


def test_a_reading_beyond_the_range_settles_a_condition_and_is_never_left_out():
    beyond = {"g": THREE["g"] | {"overflow": True}}
    log = {"x": [1, 50, 50, 1], "y": [2, 2, N, 2], "z": [3, 3, 3, 3]}
    with warnings.catch_warnings(action="ignore"):
        assert values("any(held(g > 30, 2))", log, beyond) == [False, False, True, False]
        assert values("max(present(g))", log, beyond) == [3, N, N, 3]
        assert values("rolling_sum(x, 2) < 90", log, beyond) == [N, N, N, N]


def test_under_missing_a_row_without_its_reading_has_no_value():
    log = {"t": [1, N, 2]}
    assert values("held(t > 30, 2)", log) == [False, False, False]
    assert values("held(t > 30, 2)", log, missing=["t"]) == [False, N, False]


def test_text_can_be_remembered():
    sources, log = {"sky": ["sun", "rain"]}, {"sky": ["sun", "rain", "rain", N, "sun"]}
    assert values("previous(sky)", log, sources) == [N, "sun", "rain", "rain", N]
    assert values("sky != previous(sky)", log, sources) == [N, True, False, N, N]
    assert values("held(sky == 'rain', 2)", log, sources) == [False, False, True, N, False]


@pytest.mark.parametrize(
    "function", ["argmax(g)", "argmin(rolling_mean(g, 2))", "argmax(g * g / (1 + sqrt(g)))"]
)
def test_a_tolerant_argmax_names_a_member_within_the_tolerance(function):
    log = pd.DataFrame(np.random.default_rng(0).integers(15, 25, (300, 3)), columns=list("xyz"))
    heights = {"argmax(g)": log, "argmin(rolling_mean(g, 2))": -log.rolling(2).mean()}
    heights = heights.get(function, log**2 / (1 + log**0.5))[1:]
    named = values(function, log, THREE, tolerance=3)[1:]
    misses = heights.max(axis=1) - [
        row[name] for (_, row), name in zip(heights.iterrows(), named, strict=True)
    ]
    assert misses.max() <= 3 and (misses.any() or "sqrt" in function)


def test_a_device_works_out_a_float_within_the_tolerance_on_all_its_range():
    sources = {"t": {"min": -40, "max": 60, "step": 0.5}, "h": {"min": 1, "max": 100}}
    t, h = (own.ravel() for own in np.meshgrid(np.arange(-40, 60.5, 0.5), np.arange(1, 101)))
    gamma = np.log(h / 100) + 17.62 * t / (243.12 + t)
    inner = "(log(h / 100) + 17.62 * t / (243.12 + t))"
    problem = ewcg.Problem(
        sources,
        f"243.12 * {inner} / (17.62 - {inner})",
        tolerance=0.5,
        samples={"t": [1, 2], "h": [3, 4]},
        devices={"box": ["t", "h"]},
    )
    book, truth = ewcg.design(problem, **QUICK), 243.12 * gamma / (17.62 - gamma)
    found = book.enclose([book.encode("box", {"t": t, "h": h})])
    assert len(book._codec.rule.sent.names) == 1 and "rounded" in str(book)
    assert found.settled.all() and np.abs(found.value - truth).max() <= 0.5
    assert (found.low <= truth).all() and (truth <= found.high).all()


@pytest.mark.parametrize(
    ("function", "sent"),
    [
        ("rolling_mean(2 * mean(g) - 1, 4)", "rolling_mean(x, 4)"),
        ("rolling_max(max(g), 4)", "rolling_max(x, 4)"),
        ("held(all(g > 3), 4)", "held(x > 3, 4)"),
        ("rolling_max(x, 900) < 3", "held(x < 3, 900)"),
        ("held(any(g > 3), 4)", "x"),
    ],
)
def test_memory_moves_to_the_devices_where_it_commutes(function, sent):
    problem = ewcg.Problem(THREE, function, samples={name: [1, 2, 3] for name in "xyz"})
    rule = ewcg.design(problem, **QUICK)._codec.rule
    assert (rule.sent.names[0], rule.remembers) == (sent, sent == "x")


def test_outputs_of_a_pmf_keep_its_support_and_may_be_callables():
    sources, outputs = (
        {"a": [0, 1, 2], "b": [0, 1, 2]},
        {"same": lambda a, b: a, "again": "a == previous(b)"},
    )
    result = ewcg.run(
        ewcg.Problem(sources, outputs=outputs, counts=np.eye(3)), samples=400, coder="ans"
    )
    assert result.measured_error == 0 and result.outputs["again"].unsettled == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"function": "held(x > 1, '3h')"}, "needs the length of a row"),
        ({"function": "held(x > 1, '90min')", "time": HOURLY}, "1.5 rows"),
        ({"function": "held(x > 1, 'soon')", "time": HOURLY}, "no duration"),
        ({"function": "rolling_mean(x, 2000000)"}, "--limit span=N"),
        ({"function": "rolling_mean(x, y)"}, "span must be a constant"),
        ({"function": "previous(x, 0)"}, "at least 1"),
        ({"function": "rolling_mean(x)"}, r"rolling_mean\(x, span\)"),
        ({"function": "latch(x > 1, x < 1, y)"}, "True or False"),
        ({"function": "present(x) + 1"}, "needs a reduction or a window"),
        ({"function": "mean(previous(present(g)))"}, r"mean\(present\(previous"),
        ({"function": "rolling_max('a' if x else 'b', 2)"}, "needs numbers"),
        ({"function": "lag(x)"}, r"previous\(x\)"),
        ({"function": "diff(x)"}, r"x - previous"),
        ({"function": "avg_over_time(x, 3)"}, "rolling_mean"),
        ({"function": ["max(g)", "min(g)"]}, r"\[outputs\]"),
        ({}, r"\[outputs\]"),
        ({"function": "x", "outputs": {"a": "x"}}, "not both"),
        ({"outputs": {"a": "x"}, "tolerance": 1}, "its own tolerance"),
        ({"outputs": {"a": {"function": "x", "tolerence": 1}}}, "Did you mean 'tolerance'"),
        ({"outputs": {"a": "x", "b": "x +"}}, "the output b: "),
        ({"function": "x", "support": "previous(x) > 1"}, "only `function` and the outputs"),
        (
            {"function": "x", "devices": {"p": ["x", "y"], "q": ["y", "z"]}},
            "in both the devices p and q",
        ),
        ({"function": "x", "devices": {"p": ["g", "t"]}}, "equal size, but g has 3, t has 1"),
        ({"function": "x", "devices": {"p": ["w"]}}, "unknown source of the device p"),
        ({"function": "x", "devices": {"t": ["x", "y"]}}, "name of another source"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(keys, cause):
    log = {name: [1, 2] for name in "xyzt"} | {"at": ["2024-01-01T00:00Z", "2024-01-01T01:00Z"]}
    with pytest.raises(ewcg.InputError, match=cause):
        ewcg.Problem(THREE | T, samples=log, **keys)


def test_what_cannot_work_with_a_rule_is_refused_with_the_reason():
    log = {name: [1, 2] for name in "xyz"}
    outputs = {"long": "held(sum(g) > 3, 2)", "name": "argmax(g)"}
    problem = ewcg.Problem(THREE, outputs=outputs, samples=log, devices={"box": ["x", "y"]})
    book = ewcg.design(problem, **QUICK)
    messages = [book.encode(name, log) for name in book.sources]
    for call, cause in [
        (lambda: ewcg.bounds(problem), "the problem is a rule"),
        (lambda: ewcg.design(problem, max_error=0.1), "would spoil many rows"),
        (lambda: ewcg.design(problem, scheme="live"), "brings ends for one function"),
        (lambda: ewcg.design(problem, tolerance=1), "NAME=1"),
        (lambda: ewcg.design(problem, tolerance="name=1%"), "not in %"),
        (lambda: book.decode(messages), "several outputs"),
        (lambda: book.decode(messages, output="nam"), "Did you mean 'name'"),
        (lambda: book.encode("x", log), "a sensor of the device box"),
    ]:
        with pytest.raises(ewcg.InputError, match=cause):
            call()
    for damaged in ([messages[0]], [messages[0][:-3], messages[1]], [messages[0], messages[0]]):
        with pytest.raises(ewcg.DecodeError):
            book.decode(damaged, output="long")


@pytest.mark.parametrize(
    ("function", "tolerance", "cause"),
    [("max(g)", 0.4, "at least 0.5"), ("x > 3", 2, "true or false"), ("max(g)", 0.5, None)],
)
def test_a_tolerance_that_can_have_no_effect_draws_a_warning(function, tolerance, cause):
    problem = ewcg.Problem(
        THREE, function, tolerance=tolerance, samples={name: [1, 2] for name in "xyz"}
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        ewcg.design(problem, **QUICK)
    assert [cause in str(own.message) for own in caught] == [True] * bool(cause)


def test_a_live_receiver_remembers_the_rows_that_it_is_told_of():
    log = {"x": [1, 9, 9, 9, 1], "y": [2, 9, 9, 9, 9], "z": [0] * 5}
    book = ewcg.design(ewcg.Problem(THREE, "held(sum(g) > 15, 2)", samples=log), live=True)
    senders, receiver, found = {name: book.sender(name) for name in log}, book.receiver(), []
    for row in range(5):
        for name, sender in senders.items():
            sender.push(log[name][row])
        while reports := [(name, p) for name, sender in senders.items() for p in sender.outbox()]:
            for name, packet in reports:
                receiver.receive(name, packet)
            for name, packet in receiver.outbox():
                senders[name].receive(packet)
        found.append(receiver.value)
        receiver.next_row()
    assert found == [False, False, True, True, False]


def test_the_dashboard_agrees_with_pandas_on_the_command_line(cli):
    design = cli(
        "design",
        PROBLEMS / "dashboard.toml",
        "--tolerance",
        "daily_mean=0.5",
        "--tolerance",
        "coldest=2",
        "--coder",
        "ans",
        "-o",
        "b",
    )
    assert "Each of 3 devices" in design.out and "held(station <= 0, 3)" in design.out
    for name in ("EWR", "JFK", "LGA"):
        assert cli("encode", "b", DATA / "airports.csv", "--source", name, "-o", name).status == 0
    assert cli("decode", "b", "EWR", "JFK", "LGA", "--bounds", "-o", "out.csv").status == 0
    found = pd.read_csv("out.csv", index_col=0, parse_dates=True)
    log = pd.read_csv(DATA / "airports.csv", index_col=0, parse_dates=True).asfreq("h")
    assert found.index.equals(log.index) and list(found)[3:6] == [
        "daily_mean",
        "daily_mean.low",
        "daily_mean.high",
    ]
    mean, frost = (
        log.rolling(24, min_periods=1).mean().mean(axis=1),
        log.rolling(3).max().min(axis=1),
    )
    assert ((found.daily_mean - mean).abs() <= 0.5 + 1e-9).all()
    assert (found.frost == (frost <= 0))[frost.notna()].all()
    there = log.dropna()
    named = there.to_numpy()[
        np.arange(len(there)), there.columns.get_indexer(found.coldest[there.index])
    ]
    assert (named - there.min(axis=1)).max() == 2


@pytest.mark.slow
def test_run_compare_and_the_picture_take_a_rule(cli):
    Path("p.toml").write_text(
        'samples = "log.csv"\n[outputs]\nhigh = { function = "max(x, y)", tolerance = 1 }\n'
        'long = "held(x > y, 2)"\n[sources]\nx = { min = 0, max = 9 }\ny = { min = 0, max = 9 }\n'
    )
    pd.DataFrame(np.random.default_rng(0).integers(0, 10, (99, 2)), columns=["x", "y"]).to_csv(
        "log.csv"
    )
    result = cli(
        "run", "p.toml", "--packet-rows", 4, "--loss", 0.2, "--plot", "p.svg", "--json"
    ).json
    assert result["measured_error"] == result["loss"]["wrong"] == 0 < result["loss"]["known"] < 1
    assert result["tolerance"] == "high=1" and "long" in Path("p.svg").read_text()
    rows = cli(
        "compare",
        "p.toml",
        "--tolerance",
        "high=1,high=3",
        "--coder",
        "ans",
        "--out",
        "o",
        "--json",
    ).json
    small, large = (row["measured_rate"] for row in rows)
    assert large < small and Path("o/report.html").exists()


def test_run_finds_a_wrong_value_of_a_rule(monkeypatch):
    from ewcg.solvers.rules import machine

    run = machine.Machine.run
    monkeypatch.setattr(machine.Machine, "run", lambda *given: np.roll(run(*given), 1, axis=1))
    problem = ewcg.Problem(T, "held(t > 30, 2)", samples={"t": [1, 35, 35, 35, 1, 1]})
    assert ewcg.run(problem, holdout=0, **QUICK).outputs["f"].wrong == 2


@pytest.mark.parametrize("kind", ["messages", "packets"])
def test_a_stored_rule_gives_the_same_bytes_and_values(kind):
    folder = ROOT / "tests/golden/rules"
    book, log = ewcg.Codebook.load(folder / f"{kind}.book"), folder / "log.csv"
    messages = [(folder / f"{kind}-{name}.msg").read_bytes() for name in book.sources]
    assert [book.encode(name, log) for name in book.sources] == messages
    for name, expected in json.loads((folder / f"{kind}.json").read_text()).items():
        assert book.decode(messages, log, output=name).tolist() == pytest.approx(expected)
        assert sum(value is not None for value in expected) > 30
