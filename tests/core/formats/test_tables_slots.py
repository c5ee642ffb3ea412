"""Slots follow a zone's clock, as Python's own calendar shows it."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import ewcg
from ewcg.formats.tables import Log, TableFormat, Timing
from ewcg.formats.tables import hold as hold_module
from ewcg.formats.tables import slots as slots_module
from ewcg.formats.tables.timing import DAY, HOUR, SECOND
from ewcg.model.alphabet import make_alphabet

pytestmark = pytest.mark.filterwarnings("error")

ZONES = ["America/New_York", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Santiago"]


def micros(time):
    return int(time.timestamp()) * SECOND


def decoded(tmp_path, text, function, sources, **time):
    """Design on a log, send each source, and return f by the slot's time in UTC."""
    (path := tmp_path / "log.csv").write_text(text)
    problem = ewcg.Problem(sources, function, samples=path, time={"column": "time", **time})
    ewcg.design(problem, scheme="formula").save(tmp_path / "book")
    book = ewcg.Codebook.load(tmp_path / "book")
    found = book.enclose([book.encode(name, path) for name in sources])
    values = zip(found.value.tolist(), found.settled, strict=True)
    return dict(
        zip(map(str, found.time), (v if known else None for v, known in values), strict=True)
    )


@pytest.mark.parametrize("name", ZONES)
@pytest.mark.parametrize(("hours", "offset"), [(1, 0), (2, 0), (3, 0), (6, 1), (24, 0), (24, 13.5)])
def test_a_slot_starts_when_the_clock_first_passes_halfway(name, hours, offset):
    zone, every = ZoneInfo(name), hours * HOUR
    timing = Timing(every, int(offset * HOUR)).in_zone(zone)
    seconds = np.arange(1704067200, 1735689600, 900)
    clock = [datetime.fromtimestamp(s, zone).replace(tzinfo=UTC) for s in seconds.tolist()]
    wall = np.array([micros(time) for time in clock]) - int(offset * HOUR)
    if hours == 1 and name != "Australia/Lord_Howe":  # The repeated hour has slots of its own.
        wall = wall[0] + (seconds - seconds[0]) * SECOND
    expected = np.ceil(np.maximum.accumulate(wall) / every - 0.5)
    slots = timing.slots(seconds * SECOND)
    assert np.array_equal(slots - slots[0], expected - expected[0])
    assert np.array_equal(timing.slots(timing.moments(slots)), slots)
    on_the_clock = np.flatnonzero(wall % every == 0)
    first = on_the_clock[np.unique(wall[on_the_clock], return_index=True)[1]]
    assert np.array_equal(timing.moments(slots[first]), seconds[first] * SECOND)


def test_a_zone_that_moves_no_slot_is_not_stored():
    assert Timing(HOUR).in_zone(ZoneInfo("Europe/Berlin")) == Timing(HOUR)
    assert Timing(DAY).in_zone(ZoneInfo("Asia/Kolkata")) == Timing(DAY, 37 * HOUR // 2)


INDIA = "time,a,b\n" + "".join(
    f"2024-03-01 {h - 1:02}:59:58{{0}},{h},\n2024-03-01 {h:02}:00:02{{0}},,{h}\n" for h in (9, 10)
)
AB = {"a": {"min": 0, "max": 50}, "b": {"min": 0, "max": 50}}


def test_readings_around_a_local_hour_meet(tmp_path):
    found = decoded(tmp_path, INDIA.format(""), "a - b", AB, every="1h", zone="Asia/Kolkata")
    assert found == {"2024-03-01T03:30:00": 0, "2024-03-01T04:30:00": 0}


def test_readings_on_the_edge_of_slots_draw_a_warning(tmp_path):
    with pytest.warns(ewcg.EwcgWarning, match="halfway between two slots.*`zone`.*`offset`"):
        decoded(tmp_path, INDIA.format("+05:30"), "a - b", AB, every="1h")


@pytest.mark.parametrize("clock", ["08:00", "11:30", "12:30"])
@pytest.mark.parametrize("start", [datetime(2024, 3, 8), datetime(2024, 11, 1)])
def test_each_local_day_has_a_slot(tmp_path, clock, start):
    days = [start + timedelta(days=k) for k in range(5)]
    text = "time,a\n" + "".join(f"{day:%F} {clock},{k}\n" for k, day in enumerate(days))
    found = decoded(tmp_path, text, "a", {"a": AB["a"]}, every="1d", zone=ZONES[0])
    nearest = (day + timedelta(days=clock > "12") for day in days)
    midnights = (day.replace(tzinfo=ZoneInfo(ZONES[0])).astimezone(UTC) for day in nearest)
    assert found == {f"{time:%FT%T}": k for k, time in enumerate(midnights)}


CHANGES = """entity_id,state,time
temp,18,2024-03-01T00:00:07Z
window,on,2024-03-01T00:00:07Z
window,unavailable,2024-03-01T01:50:00Z
window,off,2024-03-01T03:00:10Z
window,on,2024-03-01T03:10:00Z
other,1,2024-03-01T07:00:00Z
"""


@pytest.mark.parametrize("window", [["off", "on"], "observed"])
def test_a_reading_holds_until_the_next_or_until_it_is_unavailable(tmp_path, window):
    (path := tmp_path / "log.csv").write_text(CHANGES)
    sources, time = {"temp": AB["a"], "window": window}, {"column": "time", "every": "1h"}
    problem = ewcg.Problem(
        sources, "window == 'on' and temp < 19", samples=path, time=time | {"hold": "5h"}
    )
    book = ewcg.design(problem)
    found = book.enclose([book.encode(name, path) for name in sources])
    assert found.settled.tolist() == [True, True, False, True, True, True, False, False]
    assert found.value[found.settled].tolist() == [True, True, False, True, True]


def held_by_the_manual(events, end, hold, keep):
    """Return the reading in each slot of 10 s, from (second, reading) in order of time."""
    found = {}
    for slot in range((end + 4) // 10 + 1):
        own = [event for event in events if (event[0] + 4) // 10 == slot]
        before = [event for event in events if event[0] <= 10 * slot]
        if own:
            nearest = min(own, key=lambda event: abs(event[0] - 10 * slot))
            in_force = before[-1] if before and before[-1] in own else own[0]
            choices = {"first": own[0], "last": own[-1], "nearest": nearest, None: in_force}
            found[slot] = choices[keep][1]
        elif before and 10 * slot - before[-1][0] <= hold:
            found[slot] = before[-1][1]
    return {slot: reading for slot, reading in found.items() if reading != "unavailable"}


@pytest.mark.parametrize("keep", [None, "first", "last", "nearest"])
@pytest.mark.parametrize("long", [False, True])
def test_holding_agrees_with_a_plain_loop(tmp_path, monkeypatch, long, keep):
    monkeypatch.setattr(slots_module, "_PIECE_BYTES", 1000)
    monkeypatch.setattr(slots_module, "_BATCH_BYTES", 100)
    monkeypatch.setattr(hold_module, "_BATCH_CELLS", 500)
    rng = np.random.default_rng(1)
    seconds = np.cumsum(rng.choice([1, 2, 5, 60], 1200, p=[0.4, 0.3, 0.2, 0.1])).tolist()
    rows = [(t, "abc"[rng.integers(3)], int(rng.integers(6)) or "unavailable") for t in seconds]
    lines = [
        f"{t},{name},{x}" if long else ",".join([str(t), *(str(x) * (name == n) for n in "abc")])
        for t, name, x in rows
    ]
    header = "time,sensor,value" if long else "time,a,b,c"
    (path := tmp_path / "log.csv").write_text("\n".join([header, *rng.permutation(lines), ""]))
    form = TableFormat(time_column="time", time_unit="s", duplicates=keep)
    alphabets = [make_alphabet(name, AB["a"], missing=True) for name in "ab"]
    log = list(Log(path, alphabets, form, Timing(10 * SECOND, hold=35 * SECOND)))
    numbers = np.concatenate([own for own, _ in log])
    assert (np.diff(numbers) > 0).all()
    for k, alphabet in enumerate(alphabets):
        labels = map(alphabet.label, np.concatenate([columns[k] for _, columns in log]))
        found = {s: x for s, x in zip(numbers.tolist(), labels, strict=True) if x is not None}
        events = [(t, x) for t, name, x in rows if name == alphabet.name]
        assert found == held_by_the_manual(events, seconds[-1], 35, keep)


def test_two_changes_at_one_moment_are_refused(tmp_path):
    text = "time,a\n2024-03-01 00:00,1\n2024-03-01 00:00,2\n"
    with pytest.raises(ewcg.InputError, match="line 2 and line 3: a has two readings at"):
        decoded(tmp_path, text, "a", {"a": AB["a"]}, every="1h", hold="1d")
