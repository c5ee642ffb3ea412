"""Packets that are damaged or come from another codebook, and side data that could be shifted."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from common import ROOT

import ewcg

WALK = np.abs((np.cumsum(np.random.default_rng(0).integers(-9, 10, 2400)) + 150) % 200 - 100)
T = {"t": {"min": 0, "max": 100}}


def alarm(threshold, **settings):
    problem = ewcg.Problem(T, f"t > {threshold}", samples={"t": WALK})
    return ewcg.design(problem, scheme="formula", packet_bytes=11, packet_rows=24, **settings)


def packets(book, readings=WALK, source="t"):
    return [
        bytes.fromhex(line.split()[1])
        for line in book.encode(source, readings).decode().splitlines()
    ]


def taken(book, given, source="t"):
    count = 0
    for packet in given:
        with suppress(ewcg.DecodeError):
            count += bool(book.receiver().receive(source, packet))
    return count


def decoded(cli, book, given):
    """Return the finished command, and f on each row with None where it is empty."""
    book.save("b")
    Path("a").write_text("".join(f"t {packet.hex()}\n" for packet in given))
    done = cli("decode", "b", "a", "--skip-bad", "-o", "-")
    return done, [{"true": True, "false": False}.get(cell) for cell in done.out.split()[1:]]


@pytest.mark.slow
def test_no_pair_of_similar_codebooks_takes_many_of_each_others_packets():
    books = [alarm(threshold) for threshold in range(20, 80, 2)]
    sent = [packets(book)[:50] for book in books]
    counts = np.array([[taken(book, own) for own in sent] for book in books])
    assert (np.diag(counts) == 50).all() and (counts - np.diag(np.diag(counts))).max() <= 4


def test_a_devices_packets_depend_on_it_alone():
    def fleet(*names):
        sources, samples = dict.fromkeys(names, T["t"]), dict.fromkeys(names, WALK)
        problem = ewcg.Problem(sources, " or ".join(f"{n} > 50" for n in names), samples=samples)
        return ewcg.design(problem, scheme="formula", packet_bytes=11, packet_rows=24)

    small, large = fleet("t", "u"), fleet("v", "u", "t")
    assert packets(small) == packets(large)
    assert taken(small, packets(small), "u") <= 3


def test_more_check_bytes_let_no_foreign_packet_pass():
    longer = {"options": {"packets.check_bytes": 3}}
    assert taken(alarm(50, **longer), packets(alarm(51, **longer), np.tile(WALK, 5))) == 0


@pytest.mark.parametrize("stored", [False, True])
def test_a_packet_that_passes_among_refused_ones_is_distrusted_aloud(stored):
    golden = ROOT / "tests/golden/packets"
    book = ewcg.Codebook.load(golden / "code.book") if stored else alarm(50)
    lines = (golden / "0-0.msg").read_text() if stored else book.encode("t", WALK).decode()
    (name, digits), receiver = lines.split()[:2], book.receiver()
    for _ in range(8):
        with pytest.raises(ewcg.DecodeError):
            receiver.receive(name, b"\xff" + bytes.fromhex(digits))
    with pytest.warns(ewcg.EwcgWarning, match=f"many packets of {name} were refused"):
        receiver.receive(name, bytes.fromhex(digits))


def test_skip_bad_leaves_out_the_old_firmwares_packets_that_pass_by_chance(cli):
    book, old = alarm(50), packets(alarm(20))
    old[20] = packets(book, 100 - WALK)[20]  # As one in 256 would, it passes with wrong classes.
    done, f = decoded(cli, book, old[:50] + packets(book)[50:])
    assert f == [None] * 1200 + (WALK[1200:] > 50).tolist()
    assert "line 21: it passes its check" in done.err


@pytest.mark.parametrize("place", [0, 40, 100])
def test_skip_bad_writes_the_other_rows_when_one_packet_contradicts_another(cli, place):
    book, truth = alarm(50), (WALK > 50).tolist()
    given = packets(book)
    given.insert(place, packets(book, np.where(WALK > 50, 0, 100))[30])
    done, f = decoded(cli, book, given)
    assert f == truth[:720] + [None] * 24 + truth[744:]
    assert "both are left out" in done.err


@pytest.mark.parametrize("before", [24, 1200])
def test_skip_bad_does_not_hide_a_count_that_restarts(cli, before):
    book = alarm(50)
    given = packets(book, np.where(WALK > 50, 0, 100)[:before]) + packets(book)
    done, f = decoded(cli, book, given)
    assert (done.status, f) == (3, []) and "restarted" in done.err


def test_side_data_meet_packets_by_row_or_are_refused(cli):
    log = {"a": [1, 2, 3, 4], "b": [9, 8, 7, 6]}
    sources = {name: {"min": 0, "max": 9} for name in log}
    book = ewcg.design(ewcg.Problem(sources, "10*a + b", samples=log, side="b"), packet_bytes=11)
    book.save("book")
    Path("a").write_bytes(book.encode("a", log))
    Path("all.csv").write_text("b\n9\n8\n7\n6\n")
    Path("last.csv").write_text("b\n7\n6\n")
    decode = ["decode", "book", "a", "--first-row", 2, "-o", "-", "--side-data"]
    refused = cli(*decode, "all.csv")
    assert refused.status == 2 and "2 are expected" in refused.err and not refused.out
    assert cli(*decode, "last.csv").out.split() == ["f", "37", "46"]

    receiver = book.receiver()
    receiver.receive("a", *packets(book, log, "a"))
    with pytest.raises(ewcg.InputError, match="2 are expected"):
        receiver.values(range(2, 4), side=log)
    with pytest.raises(ewcg.InputError, match="2 are expected"):
        receiver.values(range(2, 4), side={"b": [8, 7, 6]})
    with warnings.catch_warnings(action="error"):
        assert receiver.values(range(2, 4), side={"b": [7, 6]}).tolist() == [37, 46]
    with pytest.warns(ewcg.EwcgWarning, match="only the first 2 are used"):
        assert receiver.values(range(2), side=log).tolist() == [19, 28]
