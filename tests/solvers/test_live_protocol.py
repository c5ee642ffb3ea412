"""The live protocol on a bad link, against bounds that are written out here."""

import random
from binascii import crc_hqx

import numpy as np
import pytest

from ewcg.solvers.boxes import Classes, Enclosure
from ewcg.solvers.links.live import tuning
from ewcg.solvers.links.live.growth import grow
from ewcg.solvers.links.live.planner import Policy
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import OVERDUE, Station
from ewcg.solvers.links.live.summed import SummedTable
from ewcg.solvers.links.live.wire import ASK, NUMBERS, OFFER, RENUMBER, Order, Report, Status, Wire

SIZE, BEAT, DELAY = 100, 12, 9


class Rising:
    """A function that never falls as a reading rises, so a box's corners bound it."""

    def __init__(self, function, tolerance=0):
        self.function, self.tolerance = function, tolerance

    def enclose(self, low, high):
        least, most = self.function(low) * 1.0, self.function(high) * 1.0
        return Enclosure((least + most) / 2, most - least <= 2 * self.tolerance, least, most)

    def matters(self, low, high):
        return (low < high) & ~self.enclose(low, high).settled

    def fits(self, known, readings):
        return abs(known.value[0] - self.function(np.array(readings))) <= self.tolerance


MAX = Rising(lambda x: x.max(axis=0), 2)
CASES = {
    "max": (MAX, IntervalRule(SIZE, band=2)),
    "sum": (Rising(lambda x: x.sum(axis=0) > 150), IntervalRule(SIZE, margin=4)),
    "count": (Rising(lambda x: (x >= 50).sum(axis=0) >= 2), IntervalRule(SIZE, starts=[0, 50])),
    "too wide a deadband": (Rising(lambda x: x.sum(axis=0), 6), IntervalRule(SIZE, band=5)),
}


def ends(f, rule, count, heartbeat=None):
    policy = Policy([rule] * count, np.full(count, 32), [(k,) for k in range(count)], gain=2)
    wires = {k: Wire.of(b"book", k, [SIZE]) for k in range(count)}
    return lambda k: Source([rule], wires[k], heartbeat), lambda: Station(
        [f], policy, wires, heartbeat
    )


def deliver(sources, station):
    for _ in range(20):
        for k, source in enumerate(sources):
            for packet in source.outbox():
                assert station.receive(k, packet)
        if not (orders := station.outbox()):
            return
        for k, packet in orders:
            assert sources[k].receive(packet)
    raise AssertionError("the two ends never fell silent")


def walk(rng, readings):
    return [min(max(x + rng.choice([-6, -1, 0, 0, 1, 6]), 0), SIZE - 1) for x in readings]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_bad_link_leaves_f_stale_only_for_the_stated_time(case, restarts):
    rng, (f, rule) = random.Random(1), CASES[case]
    new_source, new_station = ends(f, rule, 3, BEAT)
    sources, station, air = [new_source(k) for k in range(3)], new_station(), []
    history, latest, arrived = [[50] * 3], {}, set()
    stale = recovered = 0
    conflict = -BEAT

    def send(*item):
        copies = rng.choice([0, 1, 1, 2]) if bad else 1
        air.extend((now + bad * rng.choice([0, 0, 1, DELAY]), *item) for _ in range(copies))

    for now in range(540):
        bad = now % 90 < 50
        if bad and restarts and rng.random() < 0.06:
            k = rng.randrange(3)
            sources[k] = new_source(k)
        if bad and rng.random() < 0.02:
            station, arrived = new_station(), set()
        history.append(walk(rng, history[-1]))
        station.tick(now)
        for source, reading in zip(sources, history[-1], strict=True):
            source.tick(now)
            source.push(reading)
        for _ in range(40):
            for k, source in enumerate(sources):
                for packet in source.outbox():
                    latest[k] = packet
                    send("up", k, packet)
            for k, packet in station.outbox():
                send("down", k, packet)
            due = [item for item in air if item[0] <= now]
            air[:] = [item for item in air if item[0] > now]
            if not due:
                break
            for _, way, k, packet in rng.sample(due, len(due)) if bad else due:
                arrived.add(packet)
                assert station.receive(k, packet) if way == "up" else sources[k].receive(packet)
        else:
            raise AssertionError("the two ends never fell silent")

        known = station.known
        right = known.settled[0] and f.fits(known, history[-1])
        if known.settled[0] and not right:
            stale += 1
            # Only a report that has not arrived can leave f stale, or one from before a restart.
            assert restarts or not arrived.issuperset(latest.values())
        # Whatever is lost, each source's interval held one of its recent readings.
        low, high = station.planner.box.reshape(2, -1)
        recent = np.array(history[-int(OVERDUE * BEAT) - DELAY - 1 :])
        assert ((low <= recent) & (recent <= high)).any(axis=0).all()
        # A device that restarts while it is being renumbered can look like two devices.
        if any(station.counts(k)["conflict"] for k in range(3)):
            conflict = now
            assert restarts
        if now % 90 >= 50 + DELAY + BEAT and now > conflict + BEAT:
            recovered += 1
            assert right
    assert stale and recovered


def test_a_dead_source_counts_as_missing_unless_the_others_settle_f():
    new_source, new_station = ends(*CASES["count"], 3, heartbeat=10)
    sources, station, seen = [new_source(k) for k in range(3)], new_station(), {}
    for now in range(60):
        station.tick(1000 + now)
        readings = [90, 90 if now >= 40 else 10, 90 if now < 50 else 10]
        for k in range(3) if now in (0, 55) else (1, 2):
            sources[k].tick(now)
            sources[k].push(readings[k])
        deliver(sources, station)
        seen[now] = station.known.value[0] if station.known.settled[0] else None
    assert [seen[now] for now in (25, 26, 39, 40, 50, 55)] == [1, None, None, 1, None, 1]


@pytest.mark.parametrize("reports", [1, 5, 16_330, 16_384, 32_768, 49_100, 49_153, NUMBERS - 1])
def test_a_restart_is_noticed_at_any_number_and_an_old_report_is_not_believed(reports):
    new_source, new_station = ends(MAX, IntervalRule(SIZE, band=2), 1)
    old, station = new_source(0), new_station()
    old._number = reports - 1
    old.push(10)
    deliver([old], station)
    old.push(90)
    (late,), source = old.outbox(), new_source(0)
    source.push(10)
    deliver([source], station)
    assert station.known.settled[0] and MAX.fits(station.known, [10])
    station.receive(0, late)
    assert not station.known.settled[0]
    deliver([source], station)
    assert station.known.settled[0] and MAX.fits(station.known, [10])


def test_numbers_wrap_and_repeats_cost_nothing():
    new_source, new_station = ends(MAX, IntervalRule(SIZE, band=2), 1)
    source, station = new_source(0), new_station()
    source._number = NUMBERS - 3
    for reading in range(5, 95, 10):
        source.push(reading)
        (packet,) = source.outbox()
        for _ in range(1 + (packet[:2] != b"\0\0")):
            station.receive(0, packet)
        assert station.known.value[0] == reading and station.outbox() == []


def test_a_lost_renumbering_is_repeated_without_a_clock():
    new_source, new_station = ends(MAX, IntervalRule(SIZE, band=2), 1)
    old, source, station = new_source(0), new_source(0), new_station()
    old.push(90)
    deliver([old], station)
    source.push(0)
    station.receive(0, *source.outbox())
    assert len(station.outbox()) == 1
    for reading in (10, 20, 30, 40):
        assert not station.known.settled[0]
        source.push(reading)
        deliver([source], station)
    assert station.known.settled[0] and station.known.value[0] == 40


def test_no_order_changes_an_interval_in_silence():
    rng, wire = random.Random(1), Wire((SIZE,), 7)
    source, stated = Source([IntervalRule(SIZE, band=2)], wire), None
    for _ in range(2000):
        safe = rng.randrange(SIZE), rng.randrange(SIZE)
        source.receive(wire.write_order(Order(rng.randrange(3), (safe,), rng.randrange(NUMBERS))))
        source.push(reading := rng.randrange(40, 60))
        for packet in source.outbox():
            (report,) = wire.read_report(packet).sources
            stated = report.kept or (report.reading - 2, report.reading + 2)
        assert source.kept == stated and stated[0] <= reading <= stated[1]


@pytest.mark.parametrize("sizes", [(1,), (200,), (256,), (257,), (70_000,), (2**31 - 2,), (3, 300)])
def test_any_bytes_are_refused_or_make_sense(sizes):
    rng, wire, taken = random.Random(sizes[0]), Wire(sizes, 99), 0
    for _ in range(3000):
        body = bytes(rng.choices([0, 0, 0, 1, 2, 3, 255], k=rng.randrange(16)))
        assert wire.read_report(body) is wire.read_order(body) is None
        up, down = (body + crc_hqx(bytes([way]) + body, 99).to_bytes(2) for way in (0, 1))
        assert wire.read_report(down) is wire.read_order(up) is None
        if report := wire.read_report(up):
            taken += 1
            assert wire.write_report(report) == up
            for (reading, kept), size in zip(report.sources, sizes, strict=True):
                assert max(kept or [reading or 0]) < size
        if order := wire.read_order(down):
            assert wire.write_order(order) == down
            assert all(not own or own[1] < n for own, n in zip(order.safe, sizes, strict=False))
            assert order.kind in (OFFER, ASK, RENUMBER)
    assert taken


def test_packets_of_another_source_or_codebook_are_refused():
    packet = Wire.of(b"book", 0, [SIZE]).write_report(Report(3, (Status(5),)))
    assert Wire.of(b"book", 0, [SIZE]).read_report(packet) == Report(3, (Status(5),))
    assert Wire.of(b"book", 1, [SIZE]).read_report(packet) is None
    assert Wire.of(b"boot", 0, [SIZE]).read_report(packet) is None


def test_growth_is_that_of_trying_every_turn():
    rng = np.random.default_rng(0)
    for f, _ in list(CASES.values()) * 10:
        point = rng.integers(0, SIZE, 3)
        start, sides = np.tile(point, 2), rng.permutation(6)[: rng.integers(1, 7)]
        reach = np.vstack([0 * sides, rng.integers(0, 9, (14, len(sides)))]).cumsum(axis=0)
        levels = np.clip(start[sides] + np.where(sides < 3, -reach, reach), 0, SIZE - 1)
        box, stopped = start.copy(), set()
        for level in levels:
            for side, place in zip(sides, level, strict=True):
                tried = np.where(np.arange(6) == side, place, box)
                if side not in stopped and f.enclose(tried[:3, None], tried[3:, None]).settled[0]:
                    box = tried
                else:
                    stopped.add(side)
        assert grow(f, start, sides, levels).tolist() == box.tolist()


def test_a_summed_table_settles_just_the_constant_boxes():
    rng = np.random.default_rng(0)
    table = rng.choice([5, 5, 5, 5, 5, 5, 1, 9, -1], (3, 4, 5))  # -1 has no value.

    class Cells:
        def enclose(self, low, high):
            return Enclosure.exact(table[tuple(low)], table[tuple(low)] > 0)

    low, high = np.sort(rng.integers(0, [[3], [4], [5]], (2, 3, 2000)), axis=0)
    found = SummedTable(Cells(), table.shape).enclose(low, high)
    for t in range(2000):
        values = set(table[tuple(map(slice, low[:, t], high[:, t] + 1))].flat)
        assert found.settled[t] == (values in ({1}, {5}, {9}))
        assert not found.settled[t] or {found.value[t], found.low[t], found.high[t]} == values


def test_a_class_of_several_runs_is_sent_once():
    rule = IntervalRule.of_classes(Classes.of_labels(np.arange(10) % 2), False, by_class=True)
    assert tuning.one_way_reports([rule], np.array([[0, 2, 8, 3, 9, -1, -1, 9, 4]])) == 5


def test_an_enclosure_that_is_tight_only_on_points_does_not_loop():
    class Fickle(Rising):
        def enclose(self, low, high):
            found = super().enclose(low, high)
            return Enclosure(found.value, found.settled & ((high - low) % 3 == 0).all(0), 0, 0)

    rng, f, readings = random.Random(2), Fickle(MAX.function, 2), [50] * 3
    new_source, new_station = ends(f, IntervalRule(SIZE, band=2), 3)
    sources, station = [new_source(k) for k in range(3)], new_station()
    for _ in range(60):
        readings = walk(rng, readings)
        for source, reading in zip(sources, readings, strict=True):
            source.push(reading)
        deliver(sources, station)
        assert station.known.settled[0] and f.fits(station.known, readings)


@pytest.mark.parametrize("case", CASES)
def test_devices_with_several_sources_settle_each_function_that_their_readings_do(case):
    """The second function cannot be settled while source 4 has no reading, but the first can."""
    rng, (f, rule), readings = random.Random(3), CASES[case], [50] * 5
    functions = [Rising(lambda x: f.function(x[:3]), f.tolerance), Rising(lambda x: x[2] + x[4], 1)]
    devices = {0: (0, 2, 4), 1: (1, 3)}
    policy = Policy([rule] * 5, np.full(5, 32), list(devices.values()), gain=2)
    wires = {k: Wire.of(b"book", k, [SIZE] * len(own)) for k, own in devices.items()}
    sources = [Source([rule] * len(own), wires[k]) for k, own in devices.items()]
    station = Station(functions, policy, wires)
    for row in range(120):
        readings, gap = walk(rng, readings), row % 30 >= 20
        for source, own in zip(sources, devices.values(), strict=True):
            source.push(*(None if gap and k == 4 else readings[k] for k in own))
        deliver(sources, station)
        assert station.absent == ({4} if gap else set())
        assert [known.settled[0] for known in station.planner.known] == [True, not gap]
        for function, known in zip(functions, station.planner.known, strict=True):
            assert not known.settled[0] or function.fits(known, readings)


def test_tuning_stops_within_a_row_of_the_time_limit():
    calls = []

    class Counted(Rising):
        def enclose(self, low, high):
            calls.append(1)
            return super().enclose(low, high)

    policy = Policy([IntervalRule(SIZE)] * 3, np.full(3, 32), [(0,), (1,), (2,)])
    rows = np.random.default_rng(0).integers(0, SIZE, (3, 2000))
    tuning.tune([Counted(MAX.function, 2)], policy, policy, rows, True, lambda: len(calls) < 100)
    assert 100 <= len(calls) < 200
