"""Times in any spelling give the slots that Python's own calendar gives, or a named cause."""

import io
import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from ewcg import EwcgWarning, InputError
from ewcg.formats import text
from ewcg.formats.tables import Log, TableFormat, Timing, delimited, slots, stamps_agree
from ewcg.formats.tables.dates import text_moments
from ewcg.formats.tables.records import Fields
from ewcg.formats.tables.timing import HOUR, SECOND, duration
from ewcg.model.alphabet import make_alphabet
from ewcg.solvers import scan_times

pytestmark = pytest.mark.filterwarnings("error")

X = make_alphabet("x", {"min": 0, "max": 9999}, missing=True)
START = datetime(2024, 3, 12, 22, tzinfo=UTC)
TIMES = [START + timedelta(hours=k) for k in (0, 1, 2, 5, 14)]
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def log(tmp_path):
    def write(times, header="time", values=None):
        rows = zip(times, values or range(len(times)), strict=True)
        lines = [f"{header};x", *(f"{time};{x}" for time, x in rows), ""]
        (tmp_path / "log.csv").write_text("\n".join(lines))
        return tmp_path / "log.csv"

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    for name, size in (("COMPILE_BYTES", 0), ("_ENOUGH_BYTES", 100), ("_COLUMN_BYTES", 1)):
        monkeypatch.setattr(delimited, name, size)
    monkeypatch.setattr(slots, "_PIECE_BYTES", 100)
    monkeypatch.setattr(slots, "_BATCH_BYTES", 100)


def read(data, every=HOUR, time_column="time", **form):
    """Return the reading in each slot, by the slot's seconds since 1970."""
    batches = Log(data, [X], TableFormat(time_column=time_column, **form), Timing(every))
    pairs = [
        (slot * every // SECOND, X.label(index))
        for numbers, (column,) in batches
        for slot, index in zip(numbers.tolist(), column.tolist(), strict=True)
    ]
    assert [time for time, _ in pairs] == sorted(dict(pairs))
    return dict(pairs)


def numbered(times):
    return {int(time.timestamp()): k for k, time in enumerate(times)}


def serial(time):
    return time.timestamp() / 86400 + 25569


SPELLINGS = [
    datetime.isoformat,
    lambda t: t.astimezone(timezone(timedelta(hours=5.5))).isoformat(" ", "milliseconds"),
    lambda t: t.astimezone(timezone(timedelta(hours=-4))).strftime('"%Y-%m-%d %H:%M:%S %z"'),
    lambda t: t.astimezone(BERLIN).strftime("%a, %d %b %Y %H:%M:%S GMT+1"),
    lambda t: t + timedelta(seconds=random.Random(t.hour).randint(-1700, 1700)),
    lambda t: int(t.timestamp()),
    lambda t: int(t.timestamp() * 1000),
    lambda t: int(t.timestamp()) * 10**9,
    lambda t: f"{t.timestamp():.6e}",
    lambda t: f"{serial(t):.5f}".replace(".", ","),
    *(
        lambda t, pattern=pattern: t.strftime(pattern)
        for pattern in (
            *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p"),
            *("%d.%m.%Y %H.%M", "%d %b %Y %H:%M UTC", "%Y%m%dT%H%M%SZ", "%Y%m%d%H", "%Y%m%d%H%M%S"),
            *("%d/%m/%Y %H:%M UTC", "%B %d, %Y %I %p"),
            *(
                "%d/%m/%Y;%H.%M.%S",
                "%Y-%m-%d;%I:%M %p",
                "%Y%m%d;%H",
                "%Y;%m;%d;%H",
                "%y;%m;%d;%H;%M",
            ),
        )
    ),
    lambda t: f"{int(serial(t))};{serial(t) % 1}",
]


@pytest.mark.parametrize("spell", SPELLINGS, ids=lambda spell: str(spell(START)))
def test_spellings_of_a_time(log, spell):
    names = [f"t{k}" for k in range(str(spell(START)).count(";") + 1)]
    assert read(log([*map(spell, TIMES)], ";".join(names)), time_column=names) == numbered(TIMES)


@pytest.mark.parametrize(
    "kind", ["column", "zoned", "index", "series", "objects", "excel", "parquet"]
)
def test_times_in_frames_and_their_files(tmp_path, kind):
    frame = pd.DataFrame({"time": pd.to_datetime(TIMES).tz_convert(BERLIN), "x": range(len(TIMES))})
    naive = frame.assign(time=frame.time.dt.tz_convert(None))
    data = {"column": naive, "zoned": frame, "index": frame.set_index("time").rename_axis(None)}
    data |= {"series": naive.set_index("time").x, "objects": {"time": TIMES, "x": frame.x}}
    if kind not in data:
        getattr(naive if kind == "excel" else frame, f"to_{kind}")(stream := io.BytesIO())
        (tmp_path / "log").write_bytes(stream.getvalue())
    assert read(data.get(kind, tmp_path / "log")) == numbered(TIMES)


def test_the_scanner_agrees_with_the_calendar_and_with_its_compiled_self():
    rng, cells, truth = random.Random(0), [], []
    for _ in range(1500):
        zone = timezone(timedelta(minutes=15 * rng.randint(-48, 56)))
        time = datetime(rng.randint(1000, 9000), 1, 1, tzinfo=zone) + rng.random() * timedelta(366)
        cell = list(time.isoformat())
        for _ in range(rng.choice([0, 0, 1, 2])):
            cell[rng.randrange(len(cell))] = rng.choice("0123459 -:+Z")
        cells.append("".join(cell).encode())
        try:
            truth.append(datetime.fromisoformat("".join(cell)) - datetime(1970, 1, 1, tzinfo=UTC))
        except (ValueError, TypeError):
            truth.append(None)
    slow, fast = (text_moments(Fields.of(cells, f), 0, words=False) for f in (False, True))
    assert (slow[1] == fast[1]).all()
    read_well = np.flatnonzero((slow[1] == scan_times.ZONED) & (np.array(truth) != None))  # noqa: E711
    assert len(read_well) > 800
    for k in read_well:
        assert slow[0][k] == fast[0][k] == truth[k] // timedelta(microseconds=1), cells[k]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/01/2024 10:00", "01/03/2024 10:00"], "line 3: '01/03/2024 10:00' is ambig.*--dates"),
        (["24/03/01", "24/03/02"], "day-first or year-first"),
        (["13/03/2024", "03/14/2024"], "line 3.*does not exist if dates are day-first"),
        (["2023-02-29"], "does not exist"),
        (["10:00:00"], "not a date with its time.*two columns"),
        (["March 2024"], "not a date"),
        (["2024-03-01", "soon"], "line 3: the time 'soon' is not a date"),
        ([1709251200, 1709251200000, 1709254800], "line 3.*is not a date"),
        ([1, 2, 3], "could count anything.*--time-unit"),
        ([36000, 36060], "could count anything"),
        (["2024-03-01 10:00 CST"], "ambiguous zone.*--zone"),
        (["2024-03-01T10:00Z", "2024-03-01T11:00"], "line 3: some times have an offset.*--zone"),
        (["2024-03-01T10:00", "2024-03-01T10:10"], "line 2 and line 3: x has two.*--duplicates"),
        (["2024-03-01T10:31", "2024-03-01T11:29"], "two readings.*`offset`"),
        (["2024-10-27T02:00", "2024-10-27T02:00"], "two readings.*clocks went back.*--zone"),
    ],
)
def test_what_is_unclear_names_the_key_that_settles_it(log, times, message):
    with pytest.raises(InputError, match=message):
        read(log(times))


def test_the_keys_settle_it(log):
    march = datetime(2024, 3, 1, 10, tzinfo=UTC)
    assert read(log(["01/03/2024 10:00"]), dates="day-first") == numbered([march])
    assert read(log(["03/01/2024 10:00"]), dates="month-first") == numbered([march])
    assert read(log(["24/03/01 10:00"]), dates="year-first") == numbered([march])
    assert read(log(["2024-03-01 11:00 CET"]), zone="+01:00") == numbered([march])
    assert read(log([1, 3]), SECOND, time_unit="s") == {1: 0, 3: 1}
    path = log(
        ["2024-03-01T10:20", "2024-03-01T09:40", "2024-03-01T10:01", "2024-03-01T10:25"],
        values=[0, 1, 2, "NA"],
    )
    for keep, value in (("first", 1), ("last", 0), ("nearest", 2)):
        assert list(read(path, duplicates=keep).values()) == [value]
    with pytest.raises(InputError, match="no 2024-03-31T02:30:00 in Europe/Berlin"):
        read(log(["2024-03-31T02:30"]), zone="Europe/Berlin")


def test_rows_that_lose_nothing_draw_only_a_warning(log):
    with pytest.warns(EwcgWarning, match="same reading twice"):
        assert read(log([START, START], values=[0, 0])) == numbered([START])
    with pytest.warns(EwcgWarning, match="1 row with no time, from line 2"):
        assert read(log(["", START], values=[5, 0])) == numbered([START])
    with pytest.warns(EwcgWarning, match="no row between 1970-01-01T00:00:07 and 2024"):
        assert len(read(log([7, *(int(time.timestamp()) for time in TIMES)]), SECOND)) == 6


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("night", [datetime(2024, 10, 26, 20), datetime(2024, 3, 30, 20)])
def test_a_zone_undoes_the_change_of_clocks(log, small_blocks, night, direction, minutes):
    rng = random.Random(minutes)
    times = [night.replace(tzinfo=UTC) + timedelta(minutes=minutes * k) for k in range(60)]
    times = times[::direction]
    local = [(t + timedelta(seconds=rng.randint(0, 9))).astimezone(BERLIN) for t in times]
    path = log([time.replace(tzinfo=None) for time in local])
    assert read(path, minutes * 60 * SECOND, zone="Europe/Berlin") == numbered(times)


def test_half_of_a_repeated_hour_is_not_guessed(log):
    with pytest.warns(EwcgWarning, match="line 3 on, in the hour that is repeated"):
        found = read(log([f"2024-10-27T0{hour}:00" for hour in (1, 2, 3)]), zone="Europe/Berlin")
    assert list(found.values()) == [0, 2]


@pytest.mark.parametrize("spread", [0, 5, 5000])
def test_a_log_out_of_order_is_sorted_in_pieces(log, small_blocks, spread):
    rng = random.Random(spread)
    hours = sorted(rng.sample(range(3000), 1300), key=lambda k: k + spread * rng.random())
    times = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=k) for k in hours]
    assert read(log([f"{time:%m/%d/%Y %H:%M}" for time in times])) == numbered(times)


def test_stamps_bear_jitter_and_notice_a_shift(log):
    def stamp(hours, spell=str, jitter=0):
        rng = random.Random(jitter)
        seconds = [3600 * k + rng.randint(-jitter, jitter) for k in hours]
        reading = Log(log([spell(START + timedelta(seconds=s)) for s in seconds]), [X])
        list(reading)
        return reading.stamp[0]

    hours = list(range(1400))
    plain = stamp(hours)
    assert stamps_agree(plain, stamp(hours, datetime.timestamp, jitter=200))
    assert stamps_agree(plain, stamp(hours, lambda time: f"{time:%d.%m.%Y %H:%M}", jitter=100))
    assert not stamps_agree(plain, stamp([k + 1 for k in hours]))
    for early, late in ((5, 6), (1100, 1300)):
        holes = (stamp([k for k in hours if k != hole]) for hole in (early, late))
        assert not stamps_agree(*holes)
    reading = Log(log(["early", "late"]), [X])
    assert len(list(reading)) == 1 and not reading.stamp


def test_lengths_of_time():
    assert [
        duration("every", x) // 1000 for x in ("1h", "1.5 s", "10min", "2 Days", "5ms", "1m")
    ] == [*(3600_000, 1500, 600_000, 172_800_000, 5, 60_000)]
    for bad in (60, "1M", "1 month", "-1h", "h", "0.0000001s"):
        with pytest.raises(InputError, match="`every`"):
            duration("every", bad)


def utc(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    ("cell", "zone", "time"),
    [
        ("2024-07-01 12:00 EST", "America/New_York", "2024-07-01 17:00"),
        ("2024-01-01 12:00 EDT", "America/New_York", "2024-01-01 16:00"),
        ("2024-11-03 01:30 EDT", "America/New_York", "2024-11-03 05:30"),
        ("Sun Nov 3 01:30:00 EST 2024", "America/New_York", "2024-11-03 06:30"),
        ("2024-07-01 12:00 CST", "Asia/Shanghai", "2024-07-01 04:00"),
        ("2024-07-01 12:00 UTC", "Europe/Berlin", "2024-07-01 12:00"),
        ("2024-07-01 12:00 GMT", "Europe/London", "2024-07-01 12:00"),
        ("2024-07-01;12:00 EST", "America/New_York", "2024-07-01 17:00"),
        ("2024-03-01 18:00:00 CET+01:00", None, "2024-03-01 17:00"),
        ("2024-03-01 6:00 PM EST-0500", None, "2024-03-01 23:00"),
        ("2024-03-01 18:00 GMT+1", None, "2024-03-01 17:00"),
        ("2024-03-01 18:00 (UTC+5:30)", None, "2024-03-01 12:30"),
        ("2024-03-01 18:00:00 +0000 UTC", None, "2024-03-01 18:00"),
        ("2024-03-01 18:00:00.0 -0300 -03", None, "2024-03-01 21:00"),
        ("2024-03-01T18:00+01:00[Europe/Berlin]", None, "2024-03-01 17:00"),
        ("Fri Mar 01 2024 18:00:00 GMT+0100 (Central European Time)", None, "2024-03-01 17:00"),
        ("2024-03-01T18:30.25", None, "2024-03-01 18:30:15"),
        ("2024-03-01T18:30,5Z", None, "2024-03-01 18:30:30"),
        ("2024-03-01T18.25", None, "2024-03-01 18:15"),
        ("2024-03-01T18.30.25", None, "2024-03-01 18:30:25"),
        ("2024-W09-5T18:00", None, "2024-03-01 18:00"),
        ("2025W011", None, "2024-12-30 00:00"),
        ("2024-061 18:00Z", None, "2024-03-01 18:00"),
    ],
)
def test_zone_names_and_rare_spellings(log, cell, zone, time):
    columns = ["date", "time"][";" not in cell :]
    found = read(log([cell], ";".join(columns)), SECOND, columns, zone=zone)
    assert found == {utc(time): 0}


@pytest.mark.parametrize(
    ("cell", "zone", "error"),
    [
        ("2024-07-01 12:00 PST", "Europe/Berlin", "PST' names a zone that is not Europe/Berlin"),
        ("2024-07-01 12:00 CEST", "+01:00", "CEST' names a zone that is not"),
        ("2024-07-01 12:00 CST", None, "ambiguous zone"),
        ("2024-03-01 12:00 CET-1", None, "is not a date"),
        ("2023-366", None, "is not a date"),
        ("2024-W53-1", None, "is not a date"),
    ],
)
def test_a_time_that_contradicts_itself_or_the_zone_is_refused(log, cell, zone, error):
    with pytest.raises(InputError, match=error):
        read(log([cell]), zone=zone)


def test_an_unknown_zone_name_is_not_dropped_in_silence(log):
    with pytest.warns(EwcgWarning, match="MESZ' is not known.*Europe/Berlin"):
        found = read(log(["2024-07-01 12:00 MESZ"]), zone="Europe/Berlin")
    assert found == {utc("2024-07-01 10:00"): 0}


@pytest.mark.parametrize(
    ("clocks", "minutes"),
    [
        ("1800 1900", [1080, 1140]),
        ("15 100 2400", [15, 60, 1440]),
        ("0000 0015", [0, 15]),
        ("0 15", [0, 900]),
        ("000100 180000", [1, 1080]),
        ("0.75 1", [1080, 1440]),
    ],
)
@pytest.mark.parametrize(("header", "date"), [("d;t", "2024-03-01"), ("y;m;d;t", "2024;3;1")])
def test_a_time_of_day_as_a_number(log, header, date, clocks, minutes):
    path = log([f"{date};{clock}" for clock in clocks.split()], header)
    assert list(read(path, SECOND, header.split(";"))) == [
        utc("2024-03-01") + 60 * m for m in minutes
    ]


@pytest.mark.parametrize("style", ["h:mm", "[h]:mm"])
def test_the_end_of_a_day_in_a_workbook(tmp_path, style):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["d", "t", "x"], [datetime(2024, 3, 1), 0.75, 0], [datetime(2024, 3, 1), 1, 1]):
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = style
    book.save(tmp_path / "log.xlsx")
    found = read(tmp_path / "log.xlsx", HOUR, ["d", "t"])
    assert found == {utc("2024-03-01 18:00"): 0, utc("2024-03-02"): 1}


def test_a_repeated_hour_that_was_sorted_has_summer_time_first(log):
    clocks = ["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"]
    found = read(log([f"2023-10-29 {c}" for c in clocks]), HOUR // 2, zone="Europe/Brussels")
    assert found == {
        utc("2023-10-28 23:30") + 1800 * k: x for k, x in enumerate([0, 1, 3, 2, 4, 5])
    }
