"""`design --keep`, and decoding the packets of old and new firmware together."""

import contextlib
import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from gateways import Rig, make_book, packets_by_row, walks

import ewcg

pytestmark = pytest.mark.usefixtures("cli")
LINKS = [{"packet_rows": 4}, {"deadline": 2, "heartbeat": 8}]


def decoded(cli, books, holders, log):
    """Return the cells that `decode` writes, where each device holds one of the codebooks."""
    for name, book in holders.items():
        Path(f"{name}.txt").write_bytes(book.encode(name, log[name]))
    done = cli("decode", *books, *(f"{name}.txt" for name in holders), "-o", "out.csv", "--bounds")
    assert done.status == 0, done.err
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("reduction", ["max", "mean"])
@pytest.mark.parametrize(
    "tolerance", [pytest.param(t, marks=pytest.mark.slow) for t in (0, 3)] + [1.4]
)
def test_adding_a_sensor_needs_no_other_flashed(cli, link, reduction, tolerance):
    keys = {"problem": {"tolerance": tolerance}}
    old = make_book("old", f"{reduction}(t)", "abc", **keys, **link)
    new = make_book("new", f"{reduction}(t)", "dabc", **keys, keep="old", seed=1)
    assert new.to_dict()["flash"] == ["d"] and "3 of 4 devices keep" in str(new)
    log = dict(zip("abcd", np.random.default_rng(0).integers(0, 100, (4, 200)), strict=True))
    rows = decoded(cli, ["new"], dict.fromkeys("abc", old) | {"d": new}, log)
    truth = getattr(np, reduction)(list(log.values()), axis=0)
    assert np.abs([float(row["f"]) for row in rows] - truth).max() <= tolerance + 1e-9


def test_a_new_sensor_makes_up_for_the_share_of_the_tolerance_that_others_keep(cli):
    def book(names, **settings):
        rng, sources = np.random.default_rng(0), {"t": {"columns": [*names], "min": 0, "max": 99}}
        samples = {n: rng.integers(0, 100, 300) if n == "d" else np.full(300, 50) for n in names}
        problem = ewcg.Problem(sources, "mean(t)", samples=samples, tolerance=4)
        return ewcg.design(problem, scheme="formula", packet_rows=8, **settings)

    old = book("abc")
    (new := book("abcd", keep=old)).save("new")
    assert new.to_dict()["flash"] == ["d"] and "d got narrower" in " ".join(new.to_dict()["notes"])
    log = dict(zip("abcd", np.random.default_rng(1).integers(0, 100, (4, 500)), strict=True))
    rows = decoded(cli, ["new"], dict.fromkeys("abc", old) | {"d": new}, log)
    assert np.abs([float(r["f"]) for r in rows] - np.mean([*log.values()], axis=0)).max() <= 4


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_only_the_devices_whose_classes_no_longer_serve_are_named(link):
    make_book("old", "(a > 50) + (b > 50) + c // 10", **link)
    new = make_book("new", "(a > 60) + (b > 50) + c // 20", keep="old")
    assert new.to_dict()["flash"] == ["a"] and "Flash again: a." in new.to_dict()["notes"][-1]
    wider = make_book("new", "(a > 50) + (b > 50)", source={"max": 120}, keep="old")
    assert wider.to_dict()["flash"] == [*"abc"]


@pytest.mark.slow
def test_what_cannot_be_kept_is_said(cli):
    make_book("live", live=True), make_book("whole"), make_book("packets", packet_rows=4)
    assert "ties each device" in make_book("new", live=True, keep="live").to_dict()["notes"][-1]
    assert (
        "packet_rows has" in make_book("new", packet_rows=9, keep="packets").to_dict()["notes"][-1]
    )
    with pytest.raises(ewcg.InputError, match="has a link"):
        make_book("new", keep="whole")
    for books in (("live", "packets"), ("packets", "whole")):
        assert cli("decode", *books, __file__, "-o", "out.csv").status == 2


RULES = {
    "a > 5 and b > 2": lambda a, b: a > 5 and b > 2,
    "a > 7 and b > 2": lambda a, b: a > 7 and b > 2,
    "a % 2 + b // 4": lambda a, b: a % 2 + b // 4,
    "a % 4 + b // 2": lambda a, b: a % 4 + b // 2,
}


@pytest.mark.parametrize("scheme", ["formula", "coloring"])
@pytest.mark.slow
def test_old_firmware_gives_a_value_exactly_where_its_classes_settle_it(cli, scheme):
    values, books = range(12), {}
    for number, rule in enumerate(RULES):
        problem = ewcg.Problem({"a": [*values], "b": [*values]}, rule, counts=np.ones((12, 12)))
        more = {"colorer": "greedy"} if scheme == "coloring" else {}
        books[rule] = ewcg.design(problem, scheme=scheme, packet_rows=50, **more)
        books[rule].save(f"{number}.book")
    pairs = list(itertools.product(values, values))
    log = dict(zip("ab", zip(*pairs, strict=True), strict=True))
    for (i, old), (j, new) in itertools.permutations(enumerate(RULES), 2):
        rows = decoded(cli, [f"{i}.book", f"{j}.book"], {"a": books[old], "b": books[new]}, log)
        f, g = RULES[old], RULES[new]
        for (a, b), row in zip(pairs, rows, strict=True):
            alike = [x for x in values if all(f(x, y) == f(a, y) for y in values)]
            assert row["f"] in ("", str(g(a, b)).lower()), (old, new, a, b)
            assert bool(row["f"]) == (len({g(x, b) for x in alike}) == 1), (old, new, a, b)


def test_old_firmware_on_another_grid_gives_bounds_that_hold(cli):
    def book(path, **source):
        return make_book(path, "max(t)", "ab", source={"overflow": True, **source}, packet_rows=9)

    old, new = book("old", step=1, min=10, max=80), book("new", step=2.5, min=0, max=100)
    raw = np.random.default_rng(0).uniform(0, 98, (2, 400)).round(2)
    rows = decoded(cli, ["old", "new"], {"a": old, "b": new}, dict(zip("ab", raw, strict=True)))
    for row, truth in zip(rows, (np.floor(raw / 2.5 + 0.5) * 2.5).max(axis=0), strict=True):
        assert float(row["low"] or "-inf") <= truth <= float(row["high"] or "inf")
        assert float(row["f"] or truth) == truth
    assert sum(bool(row["f"]) for row in rows) > 200


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_a_gateway_serves_a_fleet_while_it_is_flashed(link):
    old = make_book("old", "max(t) // 10", **link)
    new = make_book("new", "max(t) // 5", **link)
    log = walks("abc", 60)
    rig = Rig("old", "new", "--state", "state")
    for name, flashed in zip(log, (10, 20, 40), strict=True):
        before = packets_by_row(old, name, log[name][:flashed])
        for packets in before + packets_by_row(new, name, log[name][flashed:50], flashed):
            rig.give(name, packets)
    rig.step(1)
    rig.kill()
    rig, first = Rig("old", "new", "--state", "state"), rig.finals()
    truth = dict(enumerate((np.max(list(log.values()), axis=0) // 5).tolist()))
    assert rig.finals() == first and first.items() <= truth.items()
    assert first.keys() >= set(range(40, 50)) and 0 not in first
    assert rig.topic("device/a")["codebook"] == new.to_dict()["fingerprint"]


@pytest.mark.slow
def test_a_packet_that_passes_both_checks_never_gives_a_wrong_value(cli):
    old, new = (make_book(p, f, "a", packet_rows=1) for p, f in (("old", "a"), ("new", "a // 2")))
    log = np.random.default_rng(0).integers(0, 100, 6000).tolist()
    sent = packets_by_row(old, "a", log[:3000]) + packets_by_row(new, "a", log[3000:], 3000)
    passing = 0
    for (packet,) in sent[:3000]:
        with contextlib.suppress(ewcg.DecodeError):
            passing += bool(new.receiver().receive("a", packet))
    assert passing > 2
    Path("a.txt").write_text("".join(f"a {packet.hex()}\n" for (packet,) in sent))
    assert cli("decode", "old", "new", "a.txt", "-o", "out.csv").status == 0
    assert Path("out.csv").read_text().split()[1:] == [str(reading // 2) for reading in log]


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.slow
def test_firmware_with_memory_is_kept_only_for_the_same_expression(cli, link):
    old = make_book("old", "count(held(t > 50, 3))", "ab", **link)
    new = make_book("new", "count(held(t > 50, 3)) > 1", "abc", keep="old")
    assert new.to_dict()["flash"] == ["c"]
    other = make_book("other", "count(held(t > 50, 4))", "ab", keep="old")
    assert other.to_dict()["flash"] == ["a", "b"]
    log = {"a": [60] * 9, "b": [60] * 9}
    rows = decoded(cli, ["old", "other"], {"a": old, "b": other}, log)
    assert [row["f"] for row in rows] == [""] * 9 and rows[-1]["low"] in ("1", "1.0")


@pytest.mark.slow
def test_stored_packets_are_never_read_with_a_codebook_that_they_are_not_from(capsys):
    old, _ = (make_book(p, f, "a", packet_rows=1) for p, f in (("old", "a"), ("new", "a // 2")))
    rig = Rig("old", "--state", "state")
    rig.gateway._print = lambda: None
    rig.give("a", itertools.chain(*packets_by_row(old, "a", walks("a", 1500)["a"])))
    rig.step(1)
    rig.kill()
    assert not Rig("new", "--state", "state").lines
    assert "1,500 stored packets belong to none" in capsys.readouterr().err
