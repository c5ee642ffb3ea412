"""Packets between the senders and the receiver: loss, restarts, strays and the commands."""

import io
import itertools
import os
import select
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from common import PROBLEMS

import ewcg
from ewcg.formats.codebook import pack_tree, unpack_tree, write_content
from ewcg.formats.packet_lines import PacketLines, StrayPacket, packet_line

RNG = np.random.default_rng(0)
SOURCES = {name: {"min": 0, "max": 9} for name in "XYZ"}
ROWS = {name: np.cumsum(RNG.integers(-1, 2, 600)) % 10 for name in "XYZ"}
F = "max(X, Y, Z) // 3"
TRUTH = (np.max(list(ROWS.values()), axis=0) // 3).tolist()
SMALL = {"packet_bytes": 8, "packet_rows": 20}


def designed(scheme="coloring", **keys):
    return ewcg.design(ewcg.Problem(SOURCES, F, samples=ROWS, **keys), scheme=scheme, **SMALL)


@pytest.fixture(scope="module", params=["coloring", "formula"])
def either(request):
    return designed(request.param)


@pytest.fixture(scope="module")
def book():
    return designed()


def sent(book, name, readings, row=0):
    sender = book.sender(name)
    for at, reading in enumerate(readings, row):
        sender.push(reading, at)
    sender.flush()
    return sender.outbox()


def lines(name, packets):
    return "".join(f"{name} {packet.hex()}\n" for packet in packets)


def settled(known):
    """Return f if every choice of the readings that are None gives the same."""
    choices = itertools.product(*(range(10) if x is None else [x] for x in known))
    values = {max(choice) // 3 for choice in choices}
    return values.pop() if len(values) == 1 else None


@pytest.mark.filterwarnings("ignore:row .* came after")
def test_a_loss_costs_only_the_rows_that_the_rest_do_not_settle(either):
    packets = [(name, p) for name in "XYZ" for p in sent(either, name, ROWS[name])]
    assert max(len(p) for _, p in packets) <= 8
    rng, receiver = np.random.default_rng(1), either.receiver()
    known = {name: [None] * 600 for name in "XYZ"}
    for at in rng.integers(0, len(packets), 3 * len(packets) // 2):
        name, packet = packets[at]
        for row in receiver.receive(name, packet):
            known[name][row] = ROWS[name][row]
    expected = [settled(row) for row in zip(*known.values(), strict=True)]
    assert receiver.values(range(600)).tolist() == expected
    assert 50 < expected.count(None) < sum(None in row for row in zip(*known.values(), strict=True))
    bounds = receiver.enclose(range(600))
    assert ((bounds.low <= TRUTH) & (bounds.high >= TRUTH)).all()


@pytest.mark.parametrize("scheme", ["coloring", "formula"])
@pytest.mark.parametrize("key", ["gaps", "missing"])
def test_gaps_and_side_information(scheme, key):
    book = designed(scheme, side=["Z"], **{key: ["X", "Z"]})
    rows = {"X": [9, None, None, 1, 2], "Y": [0, 9, 4, 9, 3], "Z": [1, 1, 1, None, 7]}
    f = book.decode([book.encode(name, rows[name]) for name in "XY"], side={"Z": rows["Z"]})
    assert f.tolist() == ([3, 3, None, 3, 2] if key == "gaps" else [3, None, None, None, 2])
    with pytest.raises(ewcg.InputError, match="side data have 2 rows"):
        book.decode([book.encode(name, rows[name]) for name in "XY"], side={"Z": [1, 1]})


@pytest.mark.parametrize("outage", [2**8, 2**16, 2**22, 2**30])
def test_an_outage_of_any_length_shifts_nothing(book, outage):
    receiver = book.receiver()
    for name in "XYZ":
        for packet in sent(book, name, ROWS[name][:40]) + sent(book, name, ROWS[name], outage):
            receiver.receive(name, packet)
    assert receiver.values(range(outage - 1, outage + 600)).tolist() == [None, *TRUTH]
    if outage > 10**6:  # As a stray packet would, it leaves too many rows to list.
        with pytest.raises(ewcg.DecodeError, match="no packet covers rows 40 to"):
            receiver.values()
    receiver.forget(outage)
    assert receiver.values().tolist() == TRUTH
    with pytest.raises(ewcg.DecodeError, match="forgotten"):
        receiver.receive("X", sent(book, "X", [1])[0])


def test_a_source_that_restarts_its_count_is_not_believed_again(book):
    receiver = book.receiver()
    receiver.receive("X", *sent(book, "X", [9] * 5))
    (first,), *later = sent(book, "X", [0]), *sent(book, "X", [9], 5), *sent(book, "X", [9], 59)
    with pytest.raises(ewcg.DecodeError, match="has sent row 0 before"):
        receiver.receive("X", first)
    with pytest.raises(ewcg.DecodeError, match="may be shifted"):
        receiver.receive("X", later[0])
    with pytest.raises(ewcg.DecodeError, match="ends at row 5, not from 58 to 61"):
        receiver.receive("X", later[0], expect=range(58, 62))
    assert receiver.values(range(6)).tolist() == [3] * 5 + [None]
    assert receiver.receive("X", later[1], expect=range(58, 62)) == range(59, 60)


def test_a_restart_that_contradicts_nothing_is_still_not_silent(book):
    receiver, packets = book.receiver(), sent(book, "X", [9] * 200)
    with warnings.catch_warnings(action="error"):
        for at in [3, 4, 6, 5, 7, 7, 9, 8]:
            receiver.receive("X", packets[at])
    with pytest.warns(ewcg.EwcgWarning, match="If X has restarted"):
        receiver.receive("X", packets[1])


def test_a_refused_reading_uses_up_its_row_and_rows_only_rise(book):
    sender, receiver = book.sender("X"), book.receiver()
    for reading in (9, 10, None, "much", 0.5, [1, 2], 10**400, "9"):
        try:
            sender.push(reading)
        except ewcg.InputError:
            assert reading not in (9, "9")
    for row in (7, 1.5, 2**31):
        with pytest.raises(ewcg.InputError, match="row"):
            sender.push(9, row)
    sender.flush()
    for packet in sender.outbox():
        receiver.receive("X", packet)
    assert receiver.values().tolist() == [3, *[None] * 6, 3]
    assert sender.outbox() == receiver.outbox() == []


def test_another_source_or_codebook_is_refused(book):
    other = ewcg.design(ewcg.Problem(SOURCES, "max(X, Y, Z) // 2", samples=ROWS), **SMALL)
    for packet in sent(book, "Y", ROWS["X"]) + sent(other, "X", ROWS["X"]) + [b"", bytes(9)]:
        with pytest.raises(ewcg.DecodeError, match="no packet of X"):
            book.receiver().receive("X", packet)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"n": 2}, "cannot hold blocks"),
        ({"b": 2, "send": "slot"}, "one table of classes"),
        ({"coder": "slepian-wolf"}, "a coder of their own"),
        ({"rounds": 2}, "one way"),
        ({"packet_bytes": 6}, "needs 7 bytes"),
    ],
)
def test_what_a_sensor_cannot_do_is_refused(settings, reason):
    with pytest.raises(ewcg.Unsuitable, match=reason):
        ewcg.design(PROBLEMS / "paper.toml", **{"packet_rows": 9, **settings})


@pytest.mark.parametrize("settings", [{}, {"b": 2}, {"side": ["X2"]}])
def test_a_pmf_needs_no_log(settings):
    result = ewcg.run(PROBLEMS / "paper.toml", samples=2000, packet_bytes=51, **settings)
    assert result.measured_error == 0
    assert result.lower_bound < result.measured_rate < 2 * len(result.sources) + 0.5


def test_run_counts_the_real_packets(book):
    problem = ewcg.Problem(SOURCES, F, samples=ROWS)
    result = ewcg.run(problem, holdout=0, loss=0.3, scheme="coloring", **SMALL)
    packets = [p for name in "XYZ" for p in sent(book, name, ROWS[name])]
    assert result.measured_rate == pytest.approx(8 * sum(map(len, packets)) / 600)
    assert (result.packets_up, result.packets_down) == (len(packets) / 600, 0)
    assert 0.2 < result.loss.known < 0.8 and result.loss.wrong == result.measured_error == 0
    assert "f is still known on" in str(result)
    with pytest.raises(ewcg.InputError, match="is for packets"):
        ewcg.run(problem, loss=0.1)


def test_decode_takes_any_mix_of_lines_and_names_a_bad_one(book, cli):
    book.save("b")
    good = "".join(lines(name, sent(book, name, ROWS[name])) for name in "XYZ")
    Path("a").write_text("\ufeff# a log\r\n\r\n" + good.upper().replace("\n", "\r\n"))
    assert cli("decode", "b", "a", "-o", "f").status == 0
    assert Path("f").read_text().split() == ["f", *map(str, TRUTH)]
    Path("wide").write_text(good.replace("\n", "\r"), "utf-16")
    assert cli("decode", "b", "wide", "-o", "-").out == Path("f").read_text()
    far = lines("X", sent(book, "X", [9], 2**30))
    for bad in ["X \0\xff", "W 00", "X " + "0" * 200_000, far]:
        Path("c").write_text(bad + "\n")
        refused = cli("decode", "b", "a", "c", "-o", "g")
        assert refused.status == 3 and not Path("g").exists()
        assert ("c, line 1: " if bad != far else "no packet covers") in refused.err
        assert "skipped" in cli("decode", "b", "a", "c", "-o", "h", "--skip-bad").err
        assert Path("h").read_text() == Path("f").read_text()
    Path("c").write_text(lines("X", sent(book, "X", ROWS["Y"])))
    assert "restarted" in cli("decode", "b", "a", "c", "-o", "g", "--skip-bad").err
    assert not Path("g").exists()


def test_any_name_makes_one_line_and_nothing_else_is_one():
    names = ["X", "a b", "a%20b", "#1", " é\n\u2028", "\udcff", "00"]
    parser = PacketLines(names)
    for name in names:
        (line,) = packet_line(name, b"\1\xab").decode().splitlines()
        assert parser.parse(line) == (name, b"\1\xab") and line[0] != "#"
    for bad in ["", "X", "00", "X 1", "X zz", "X 00 00", "X ٠٠"]:
        with pytest.raises(StrayPacket):
            parser.parse(bad)


@pytest.mark.parametrize(
    "key", ["bytes", "rows", "origin", "key", "check", "usual", "levels", "paces"]
)
def test_a_malformed_model_gives_our_errors(book, tmp_path, key):
    for value in None, -1, 2**61, -(2**61), np.array([300]), np.array([[1]]):
        tree = unpack_tree(book._codec.data)
        plan = tree["link"]["model"]["devices"][0]
        (plan if key in plan else plan["sources"][0])[key] = value
        write_content(tmp_path / "b", pack_tree(tree))
        with pytest.raises(ewcg.InputError):
            ewcg.Codebook.load(tmp_path / "b")


class Pipe(io.BytesIO):
    def seekable(self):
        return False

    def read1(self, size):
        return super().read1(5)


@pytest.mark.parametrize(
    "text",
    [
        "9\n1\n2\n\n",
        "\ufeffX\r\n9\r\n1\r\n2",
        'n;X\na;9\n\n"b;";1\nc; 2 \n',
        "X,n\r9,1\r1,1\r2,1\r",
        "A log\nn,X\n,9\n,1\n,2\n",
    ],
)
def test_standard_input_in_any_form_and_from_any_row(book, cli, monkeypatch, text):
    book.save("b")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Pipe(text.encode())))
    assert cli("encode", "b", "-", "--source", "X", "--first-row", 10**8, "-o", "a").status == 0
    assert Path("a").read_text() == lines("X", sent(book, "X", [9, 1, 2], 10**8))
    assert "no packet from Y, Z" in cli("decode", "b", "a", "--first-row", 10**8, "-o", "f").err
    assert Path("f").read_text().split() == ["f", "3", '""', '""']


@pytest.mark.parametrize("text", ["X\n1\n\n2\n", "1\n2\n77\n", "n,X\na,1\n2\n", "1\n2\n1,2\n"])
def test_a_bad_line_of_standard_input_is_named(book, cli, monkeypatch, text):
    book.save("b")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Pipe(text.encode())))
    result = cli("encode", "b", "-", "--source", "X", "-o", "a")
    assert result.status == 2 and "standard input, line 3: " in result.err


def test_a_packet_comes_out_while_the_input_is_still_open(book, tmp_path):
    book.save(tmp_path / "b")
    command = [sys.executable, "-m", "ewcg", "encode", tmp_path / "b", "-", "--source", "X"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, "-o", "-"], **pipes) as process:
        os.write(process.stdin.fileno(), b"X\n" + b"4\n" * 20)
        assert select.select([process.stdout], [], [], 60)[0]
        assert process.stdout.readline().decode() == lines("X", sent(book, "X", [4] * 20))


def test_with_time_a_row_is_its_slot(cli):
    hours = np.delete(np.arange(700), np.r_[0:700:20, 300:369])[:600] + 480_000
    times = (hours * 3600).astype("datetime64[s]")
    log = {"time": times[:590], **{name: column[:590] for name, column in ROWS.items()}}
    problem = ewcg.Problem(SOURCES, F, samples=log, time={"column": "time", "every": "1h"})
    book = ewcg.design(problem, packet_bytes=51, packet_rows=100)
    files = [book.encode(name, log) for name in "XYZ"]
    assert len(files[0].splitlines()) <= 7  # A short hole does not end a packet.
    found = book.enclose(files)
    assert found.time[found.settled].tolist() == times[:590].tolist()
    assert found.value[found.settled].tolist() == TRUTH[:590]
    assert ewcg.run(problem, packet_bytes=11).measured_error == 0

    with pytest.raises(ewcg.InputError, match="the first reading needs it"):
        book.sender("X").push(9)
    book.save("b")
    Path("a").write_text(lines("X", sent(book, "X", [9], 480_001) + sent(book, "X", [9], 5)))
    result = cli("decode", "b", "a", "-o", "-", "--absent", "Y", "--absent", "Z")
    assert result.out.split() == ["time,f", "1970-01-01T05:00:00Z,3", "2024-10-04T01:00:00Z,3"]
    assert "Is its clock set?" in result.err
