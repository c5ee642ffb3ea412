"""The link `deadline`: no final value is ever wrong, and no change waits past the deadline."""

import random
from contextlib import suppress
from dataclasses import replace

import deadlines
import numpy as np
import pytest
from deadlines import HEARTBEAT, KINDS, NAMES, book, faulty_run, plans

import ewcg
from ewcg.solvers.links.deadline.receiver import DeadlineReceiver
from ewcg.solvers.links.deadline.replay import packet_rows
from ewcg.solvers.links.deadline.sender import DeadlineSender
from ewcg.solvers.links.simulator import Simulator


def packets_of(plan, readings, first_row=0):
    """Return each packet of one source's readings, with the row on which it was sent."""
    sender, sent = DeadlineSender(plan), []
    for row, reading in enumerate(readings.tolist(), first_row):
        sender.push(row, [reading])
        sent += [(row, packet) for packet in sender.outbox()]
    sender.flush()
    return sent + [(row, packet) for packet in sender.outbox()]


def heard(plan, packets):
    """Return a receiver with no clock that has been given these packets."""
    receiver = DeadlineReceiver([plan.sources[0].classes.size], [[0]], [plan])
    for _, packet in packets:
        with suppress(ValueError):
            receiver.receive(0, packet)
    return receiver


def final_rows(receiver, readings, first_row=0):
    """Check the final intervals, and say for each row whether it has one."""
    (low,), (high,) = receiver.intervals(first_row + np.arange(len(readings)))
    assert ((low < 0) | ((low <= readings) & (readings <= high))).all()
    return low >= 0


def test_the_codebooks_use_the_methods_that_they_are_named_for():
    assert all(plan.sources[0].slope_unit for plan in plans(book("slopes")))
    assert all(plan.listens for kind in ("orders", "pairs") for plan in plans(book(kind)))
    assert len(plans(book("classes"))[0].sources[0].classes.starts) > 100
    assert any(not sent.up for sent in faulty_run("orders", 0, faults=False).simulator.log)


@pytest.mark.parametrize("kind", deadlines.EACH_KIND)
def test_with_no_loss_each_row_is_right_by_its_deadline_and_final_in_the_end(kind):
    codec, readings = book(kind)._codec, KINDS[kind][0](3, 200)
    link, setup, rows = codec.link, codec.link_setup, np.arange(200)
    simulator = Simulator(
        [link.sender(d, None) for d in range(len(setup.devices))], link.receiver(None)
    )
    run = deadlines.Run(book(kind), rows, readings, simulator=simulator)
    for row in simulator.run(setup.devices, rows, readings):
        if (due := row - link.delay_rows + 1) >= 0 and row % 3 == 0:
            assert run.known(provisional=True, stop=due + 1).all()
            assert run.known(stop=max(row - 2 * HEARTBEAT + 1, 0)).all()
    simulator.finish(199)
    assert run.known().all()
    assert not simulator.refused
    assert all(
        f.enclose(*simulator.receiver.intervals(rows)).settled.all() for f in functions(kind)
    )
    for device, plan in enumerate(plans(book(kind))):
        sent = [s for s in simulator.log if s.up and s.device == device]
        assert np.diff([-1, *(s.row for s in sent)]).max() <= HEARTBEAT
        assert max(len(s.packet) for s in sent) <= plan.packet_bytes


def functions(kind):
    codec = book(kind)._codec
    return codec.link_setup.functions if codec.link_design.needs_function else ()


@pytest.mark.parametrize("kind", deadlines.EACH_KIND)
@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 24), marks=pytest.mark.slow)])
def test_no_final_interval_is_wrong_through_any_fault(kind, seeds):
    shares = []
    for seed in seeds:
        loss, delay = (0, 0.1, 0.3)[seed % 3], (0, 3, HEARTBEAT, 0)[seed % 4]
        run = faulty_run(kind, seed, loss=loss, delay=delay, first_row=32_600 * (seed % 2))
        shares.append(run.known().mean())
    assert max(shares) > 0.3


@pytest.mark.parametrize("kind", ["slopes", "copies"])
def test_late_and_repeated_packets_lose_no_row(kind):
    run = faulty_run(kind, 1, faults=False, delay=HEARTBEAT)
    assert run.known().all()
    assert run.simulator.receiver.counts(0) == {"lost": 0, "restarts": 0}


def test_a_lost_packet_spoils_only_its_own_rows_and_the_silence_around_them():
    plan, readings = plans(book("slopes"))[0], deadlines.waves(1, 300)[0]
    sent = packets_of(plan, readings)
    for lost in range(1, len(sent) - 1):
        receiver = heard(plan, sent[:lost] + sent[lost + 1 :])
        spoiled = np.flatnonzero(~final_rows(receiver, readings))
        assert spoiled.tolist() == list(range(sent[lost - 1][0] + 1, sent[lost + 1][0]))
        assert receiver.counts(0)["lost"] == 1


@pytest.mark.parametrize("outage", [256, 32_768 - 30, 32_768, 32_768 + 21, 65_536])
def test_an_outage_as_long_as_a_short_packet_can_count_misplaces_no_packet(outage):
    """The device sends at fixed times, so its packets after the outage fit the gaps before it."""
    plan = replace(plans(book("copies"))[0], copies=1)
    before, after = 500 + np.arange(100) % 3 * 40, 7 + np.arange(100) % 3 * 40
    first, second = packets_of(plan, before), packets_of(plan, after, outage)
    for cut in range(1, len(first)):
        receiver = heard(plan, first[:cut:2] + second[1:][cut % 7 :])
        final_rows(receiver, before)
        assert final_rows(receiver, after, outage)[-HEARTBEAT:].all()


def test_packets_in_any_order_give_no_wrong_row():
    plan, readings = plans(book("copies"))[0], deadlines.walks(1, 600)[0]
    for seed in range(10):
        sent = packets_of(plan, readings) * 2
        random.Random(seed).shuffle(sent)
        assert final_rows(heard(plan, sent), readings).any()


@pytest.mark.parametrize("pairs", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_packets_of_another_device_or_codebook_give_no_value(pairs):
    plan, readings = plans(book("slopes"))[0], deadlines.waves(1, 50)[0]
    rng, rows = random.Random(0), np.arange(2**15)
    sent = packets_of(plan, readings)
    for pair in range(pairs):
        receiver = heard(replace(plan, key=rng.getrandbits(32)), sent[pair % 2 :])
        assert not receiver._histories[0].reports
    assert (receiver.intervals(rows, provisional=True)[0] < 0).all()
    assert len({plan.key for kind in ("slopes", "copies") for plan in plans(book(kind))}) == 8


def test_a_device_that_is_flashed_with_another_codebook_adds_no_final_row():
    plan, readings = plans(book("slopes"))[0], deadlines.waves(1, 200)[0]
    own = packets_of(plan, readings[:100])
    for key in range(100):
        foreign = packets_of(replace(plan, key=key), 999 - readings[100:], 100)[1:]
        assert final_rows(heard(plan, own + foreign), readings).sum() == 100


@pytest.mark.parametrize("kind", ["slopes", "orders"])
def test_a_receiver_that_joins_late_has_values_within_two_heartbeats(kind):
    codec, readings = book(kind)._codec, KINDS[kind][0](2, 200)
    for joins in range(41, 150, 13):
        senders = [codec.link.sender(device, None) for device in range(4)]
        simulator = Simulator(senders, codec.link.receiver(None))
        rows = np.arange(joins + 2 * HEARTBEAT)
        for row in simulator.run(codec.link_setup.devices, rows, readings[:, rows]):
            if row == joins - 1:
                simulator.receiver = codec.link.receiver(None)
        assert (simulator.receiver.intervals(rows)[0] >= 0).any(axis=1).all()
        assert (simulator.receiver.intervals(rows[-1:], provisional=True)[0] >= 0).all()


def test_decode_warns_of_packets_that_are_far_out_of_order():
    codebook, table = book("copies"), dict(zip(NAMES, deadlines.walks(1, 300), strict=True))
    files = [codebook.encode(name, table) for name in NAMES]
    assert None not in codebook.decode(files).tolist()
    files[0] = b"".join(files[0].splitlines(keepends=True)[::-1])
    with pytest.warns(ewcg.EwcgWarning, match="in the order of their arrival"):
        assert None in codebook.decode(files).tolist()


def test_silence_is_provisional_for_a_while_and_a_restart_leaves_its_rows_unknown():
    codebook = book("copies")
    senders, receiver = {name: codebook.sender(name) for name in NAMES}, codebook.receiver()

    def run(rows):
        for row in rows:
            for name, sender in senders.items():
                sender.push(500, row)
                for packet in sender.outbox():
                    receiver.receive(name, packet)
            receiver.tick(row)

    run(range(10))
    assert [v is not None for v in receiver.values(range(5))] == [True] * 3 + [False] * 2
    early = receiver.values(range(40), provisional=True)
    assert [v is not None for v in early] == [row <= 2 + HEARTBEAT + 3 for row in range(40)]
    senders["a"] = codebook.sender("a")
    run(range(10, 50))
    known = [v is not None for v in receiver.values(range(30), provisional=True)]
    assert known == [not 3 <= row < 10 for row in range(30)]
    assert receiver._end.counts(0) == {"lost": 0, "restarts": 1}
    assert receiver.absent == ()
    receiver.tick(200)
    assert receiver.absent == tuple(NAMES)


def test_a_device_whose_row_count_was_reset_is_reported_and_not_believed():
    codebook, receiver = book("copies"), book("copies").receiver()
    plan = plans(codebook)[0]
    for _, packet in packets_of(plan, np.full(30, 100)):
        receiver.receive("a", packet)
    again = packets_of(plan, np.full(90, 700))
    for (_, packet), message in zip(
        (again[0], again[-1]), ("disagree", "contradicted"), strict=True
    ):
        with pytest.raises(ewcg.DecodeError, match=message):
            receiver.receive("a", packet)


@pytest.mark.parametrize("kind", ["pairs", "classes"])
def test_any_bytes_are_refused_or_held_back(kind):
    run, rng = faulty_run(kind, 0, faults=False, rows=80), random.Random(0)
    sender = run.simulator.senders[0]._sender
    for _ in range(1500):
        junk = rng.randbytes(rng.choice([0, 1, 2, 3, 4, 5, 8, 16, 60]))
        with suppress(ValueError):
            run.simulator.receiver.receive(0, junk)
        with pytest.raises(ValueError, match=r"listen|damaged"):
            sender.receive(junk)
    assert run.known().all()


@pytest.mark.parametrize("kind", ["slopes", "copies"])
def test_the_designs_fast_model_finds_the_senders_packets(kind):
    plan, readings = plans(book(kind))[0], KINDS[kind][0](4, 500)[:1]
    readings[0, 200:203] = -1
    plan = replace(plan, sources=[replace(plan.sources[0], lead=2)])
    rows = packet_rows(plan.sources, readings, plan.deadline, plan.heartbeat)[1]
    assert {*rows.tolist(), 499} == {row for row, _ in packets_of(plan, readings[0])}


def test_forgetting_keeps_what_later_rows_rest_on():
    run = faulty_run("copies", 0, faults=False, loss=0.3)
    receiver, counts = run.simulator.receiver, run.simulator.receiver.counts(0)
    before = receiver.intervals(run.rows[300:])
    receiver.forget(300)
    assert np.array_equal(before, receiver.intervals(run.rows[300:]))
    assert receiver.counts(0) == counts
    assert len(receiver._histories[0].reports) < 40


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"deadline": 200}, "200 rows is longer than the heartbeat of 168"),
        ({"deadline": 0}, "at least 1"),
        ({"deadline": "1h"}, "has no `time`"),
        ({"deadline": "soon"}, "number of rows, or a duration"),
        ({"deadline": 2, "packet_bytes": 8}, "at least 9 bytes"),
        ({"deadline": 2, "rounds": 2}, "drop --rounds"),
        ({"deadline": 2, "radio": "us915-sf10", "packet_bytes": 12}, "at most 11 bytes"),
        ({"deadline": 2, "radio": "eu868-sf13"}, "eu868-sf1"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_figures(settings, message):
    with pytest.raises(ewcg.Error, match=message):
        ewcg.design(deadlines.problem("copies", rows=50), **settings)


@pytest.mark.slow
def test_a_row_that_cannot_fit_a_packet_is_refused():
    sources = {name: {"min": 0, "max": 199_999} for name in NAMES}
    samples = dict(zip(NAMES, deadlines.walks(0, 50), strict=True))
    outputs = {name + "2": name + " + 1" for name in NAMES}
    problem = ewcg.Problem(sources, outputs=outputs, samples=samples, devices={"box": NAMES})
    with pytest.raises(ewcg.Unsuitable, match=r"box can take a packet of \d+ bytes, but .* 11"):
        ewcg.design(problem, deadline=2, radio="us915-sf10")
