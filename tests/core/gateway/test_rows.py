"""The gateway with a link that has rows, on a network in memory."""

import json
import re
import sqlite3
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
from gateways import HOUR, START, Rig, make_book, packets_by_row, walks

import ewcg
from ewcg import InputError, TransportEvent

pytestmark = pytest.mark.usefixtures("cli")
LINKS = [{"packet_rows": 4}, {"deadline": 2, "heartbeat": 8}]


def play(rig, sent, rows, lose=lambda: False):
    """Deliver each row's packets in its hour."""
    for row in rows:
        rig.now = (START + row) * HOUR + 3
        for name, each in sent.items():
            rig.give(name, [packet for packet in each[row] if not lose()])
        rig.step(10)


def maxima(log, first=START):
    return dict(enumerate(np.max(list(log.values()), axis=0).tolist(), first))


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_final_rows_are_right_through_loss_and_kills(link):
    book, log = make_book("b", timed=True, **link), walks("abc", 150)
    sent = {name: packets_by_row(book, name, log[name], START) for name in log}

    def finals(kills):
        rng, lines = np.random.default_rng(1), []
        for start, stop in zip([0, *kills], [*kills, 150], strict=True):
            rig = Rig("b", "--state", f"state{len(kills)}", now=(START + start) * HOUR)
            play(rig, sent, range(start, stop), lambda: rng.random() < 0.1)
            rig.kill()
            lines += rig.lines
        rig.lines = lines
        return rig.finals()

    unbroken = finals([])
    assert 40 < len(unbroken) < 150 and unbroken.items() <= maxima(log).items()
    assert finals([7, 8, 50, 101]) == unbroken


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_without_a_clock_packets_may_come_in_any_order(link):
    book, log = make_book("b", **link), walks("abc", 300)
    rig = Rig("b")
    for name in log:
        for packets in packets_by_row(book, name, log[name]):
            rig.give(name, packets * 2)
        rig.step(1)
    assert rig.finals() == maxima(log, 0)
    assert sum(line["final"] for line in rig.lines) == 300
    assert list(rig.lines[0]) == ["row", "output", "value", "low", "high", "final"]


def test_an_empty_value_says_why_and_an_alarm_never_stays():
    keys = {"problem": {"gaps": ["t"]}, "source": {"overflow": True}, "packet_rows": 1}
    book = make_book("b", "max(t) > 50", timed=True, **keys)
    rig = Rig("b", "--home-assistant")
    assert rig.topic("output/f")["waiting"] == ["a", "b", "c"]
    sent = {n: packets_by_row(book, n, [70 if n == "a" else 10, 10], START) for n in "ab"}
    sent["c"] = packets_by_row(book, "c", [10, None], START)
    play(rig, sent, [0])
    assert rig.topic("output/f") | {"low": 1} == {
        "row": START,
        "time": "2024-10-04T00:00:00Z",
        "output": "f",
        "value": True,
        "low": 1,
        "high": 1,
        "final": True,
    }
    play(rig, sent, [1])
    assert (rig.topic("output/f")["value"], rig.topic("output/f")["no_reading"]) == (None, ["c"])
    assert [rig.topic(f"device/{name}")["state"] for name in "ac"] == ["ok", "no_reading"]

    rig.now += HOUR
    rig.give("a", packets_by_row(book, "a", [70], START + 2)[0])
    rig.step()
    assert rig.topic("output/f")["value"] is True
    rig.step(3 * HOUR)
    assert (rig.topic("output/f")["value"], rig.topic("output/f")["waiting"]) == (None, [*"abc"])
    assert rig.topic("device/a")["state"] == "silent"
    assert rig.network.setup.will == ("ewcg/status", b"offline")


def test_a_reading_out_of_range_is_not_a_dead_gateway():
    book = make_book("b", "max(t)", source={"overflow": True}, packet_rows=1)
    rig = Rig("b")
    for name, reading in zip("abc", (1, 500, 3), strict=True):
        rig.give(name, packets_by_row(book, name, [reading])[0])
    rig.step(1)
    shown = rig.topic("output/f")
    assert (shown["value"], shown["waiting"], shown["out_of_range"]) == (None, [], ["b"])
    assert rig.topic("device/b")["state"] == "out_of_range"
    assert rig.network.retained["ewcg/status"] == "online"
    rig.network.inbox.append(TransportEvent("down", reason="gone"))
    rig.step(1)
    assert rig.gateway._network.up is False


def test_without_a_clock_a_value_goes_stale_too():
    book, rig = make_book("b", names="a", packet_rows=1), Rig("b", "--max-age", "5min")
    rig.give("a", packets_by_row(book, "a", [42])[0])
    rig.step(299)
    rig.step(299)
    assert rig.topic("output/f")["value"] == 42
    rig.step(2)
    assert rig.topic("output/f")["value"] is None and rig.topic("device/a")["silent"]


@pytest.mark.parametrize(("function", "value"), [("max(t) > 50", "True"), ("max(t)", "70")])
def test_home_assistant_reads_values_and_none(function, value):
    jinja = pytest.importorskip("jinja2")
    names = ["hall/+", "#", 'é "1"', "é_1"]
    book = make_book("b", function, names, packet_rows=1)
    rig = Rig("b", "--home-assistant")
    retained = rig.network.retained
    configs = {t: json.loads(text) for t, text in retained.items() if t.startswith("homeassistant")}
    assert len({config["unique_id"] for config in configs.values()}) == 6
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/\w+/\w+/config", topic, re.ASCII)
        assert config["state_topic"] in retained and not set("+#") & set(config["state_topic"])
    ((topic, config),) = [pair for pair in configs.items() if pair[1]["name"] == "f"]

    def state():
        message = json.loads(retained[config["state_topic"]])
        return jinja.Template(config["value_template"]).render(value_json=message)

    assert state() == "None" and ("binary_sensor" in topic) == (value == "True")
    for name in names:
        rig.give(name, packets_by_row(book, name, [70])[0])
    rig.step(1)
    assert state() == value == config.get("payload_on", value)
    before = rig.network.published.count("ewcg/output/f")
    rig.step(config["expire_after"] / 2)
    assert rig.network.published.count("ewcg/output/f") > before


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("error", [-24, 2, 10_000])
def test_a_wrong_clock_is_named_and_gives_no_value(link, error, capsys):
    book, log = make_book("b", timed=True, **link), walks("abc", 30)
    sent = {n: packets_by_row(book, n, log[n], START + error * (n == "b")) for n in log}
    rig = Rig("b")
    play(rig, sent, range(30))
    assert rig.finals().items() <= maxima(log).items()
    assert rig.topic("device/b")["state"] == "wrong_clock" and rig.topic("device/b")["refused"]
    assert "the clock of b is wrong" in capsys.readouterr().err


def test_two_sensors_with_one_name_give_no_further_value(capsys):
    book, log = make_book("b", timed=True, packet_rows=4), walks("abcx", 40)
    sent = {name: packets_by_row(book, name, log[name], START) for name in "abc"}
    other = packets_by_row(book, "a", log["x"], START)
    rig = Rig("b")
    for row in range(40):
        play(rig, sent, [row])
        play(rig, {"a": other}, [row])
    assert max(rig.finals()) < START + 4 and rig.topic("output/f")["value"] is None
    assert rig.topic("device/a")["state"] == "conflict"
    assert "two sensors may send as a" in capsys.readouterr().err


def test_frames_joins_ports_and_junk_are_counted():
    book = make_book("b", names="a", packet_rows=1)
    rig, (first, second, third) = Rig("b"), packets_by_row(book, "a", [1, 2, 3])
    rig.network.inbox += [TransportEvent("join", "a"), TransportEvent("frame", "a", counter=0)]
    rig.give("a", first, port=7, counter=3)
    rig.give("a", second, port=8, counter=4)
    rig.give("a", [*third, b"", b"\xff" * 9, bytes(5000)], port=7)
    rig.give("nobody\n", third)
    rig.give("a", third, time=1e300)
    rig.step(1)
    counts = {"joins": 1, "other_frames": 2, "lost": 2, "packets": 2, "refused": 3}
    assert rig.topic("device/a").items() >= counts.items()
    assert rig.finals() == {0: 1, 2: 3} and rig.topic("gateway")["junk"] == 2


def test_a_full_disk_holds_results_back_and_loses_nothing(capsys):
    book, log = make_book("b", packet_rows=1), walks("abc", 400)
    rig = Rig("b", "--state", "state")
    database = rig.gateway._store._database
    database.execute("PRAGMA max_page_count = 1")  # SQLite then refuses to grow the file.
    for name in log:
        rig.give(name, chain(*packets_by_row(book, name, log[name])))
    rig.step(1, steps=3)
    assert not rig.lines and not rig.network.acknowledged
    assert rig.network.retained["ewcg/status"] == "offline" and "full" in capsys.readouterr().err
    database.execute("PRAGMA max_page_count = 100000")
    rig.step(1)
    assert rig.network.acknowledged == 1200 and rig.finals() == maxima(log, 0)
    rig.kill()  # Before the gateway has stored that it printed these rows.
    again = Rig("b", "--state", "state")
    assert again.finals() == maxima(log, 0)
    again.gateway.close()
    assert not Rig("b", "--state", "state").lines


@pytest.mark.slow
def test_a_state_that_is_in_use_damaged_or_of_other_rows_is_refused():
    make_book("b", packet_rows=1), make_book("timed", timed=True, packet_rows=1)
    rig = Rig("b", "--state", "state")
    with pytest.raises(InputError, match="another gateway"):
        Rig("b", "--state", "state")
    rig.gateway.close()
    Path("bad").mkdir(), Path("bad/state.sqlite").write_bytes(b"junk" * 999)
    for folder, cause in (("state", "another `time`"), ("bad", "not a database")):
        with pytest.raises(InputError, match=cause):
            Rig("timed", "--state", folder)


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.slow
def test_memory_and_disk_stay_bounded_over_a_year(link):
    hours = 8760
    book, log = make_book("b", timed=True, **link), walks("abc", hours)
    sent = {name: packets_by_row(book, name, log[name], START) for name in log}
    rig, sizes = Rig("b", "--state", "state", "--history", 60), []
    for day in range(hours // 24):
        for row in range(24 * day, 24 * day + 24):
            for name in "abc" if day < 20 else "ab" if day < 200 else "a":  # Two devices die.
                rig.give(name, sent[name][row], time=(START + row) * HOUR)
        rig.step(24 * HOUR)
        sizes.append(len(rig.gateway._service._printed))
    rig.gateway.close()
    assert max(sizes) < 150 and rig.finals().items() <= maxima(log).items()
    assert len(rig.finals()) > 450
    with sqlite3.connect("state/state.sqlite") as database:
        for table in ("packets", "printed"):
            assert database.execute(f"SELECT count(*) FROM {table}").fetchone()[0] < 300
    assert Path("state/state.sqlite").stat().st_size < 100_000


def test_side_information_meets_its_rows_after_a_restart(monkeypatch):
    lines = ["b 10", "b 20", "@3 b 5"]

    def coming():
        while lines:
            yield lines.pop(0)

    book = make_book("b", "max(t)", "ab", side=["b"], packet_rows=1)
    monkeypatch.setattr("ewcg.cli.endpoints.InputLines", coming)
    Rig("b", "--state", "state").gateway.close()
    lines.append("b 50")
    rig = Rig("b", "--state", "state")
    rig.give("a", chain(*packets_by_row(book, "a", [15] * 5)))
    rig.step(1)
    assert rig.finals() == {0: 15, 1: 20, 3: 15, 4: 50}


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.filterwarnings("ignore:many packets")
@pytest.mark.slow
def test_random_bytes_between_the_packets_do_not_derail_it(link, timed):
    book, log = make_book("b", timed=timed, **link), walks("abc", 40)
    sent = {name: packets_by_row(book, name, log[name], START) for name in log}
    rig, rng = Rig("b"), np.random.default_rng(0)
    for row in range(40):
        rig.give("a", [rng.bytes(size) for size in rng.integers(0, 12, 1000 * (row == 9))])
        play(rig, sent, [row])
    assert rig.finals().items() <= maxima(log).items() and len(rig.finals()) > 30
    assert rig.topic("device/a")["refused"] > 500


@pytest.mark.filterwarnings("ignore:row 0")
@pytest.mark.parametrize("function", ["max(t)", "rolling_max(a + b, 2) * latch(a + b > 0, a < 0)"])
@pytest.mark.slow
def test_one_packet_from_far_ahead_does_not_become_the_present(function):
    book, rig = make_book("b", function, "ab", packet_rows=1), Rig("b")
    for row, reading in ((10**9, 99), (0, 1), (1, 2), (10**8, 99), (2, 3)):
        rig.give("a", packets_by_row(book, "a", [reading], row)[0])
        rig.give("b", packets_by_row(book, "b", [0], row)[0])
        rig.step(1)
    assert (rig.topic("output/f")["row"], rig.topic("output/f")["value"]) == (2, 3)


def test_silence_is_provisional_until_it_is_overdue():
    book = make_book("b", "max(t) > 50", timed=True, deadline=1, heartbeat=6)
    sent = {name: packets_by_row(book, name, [70] * 30, START) for name in "abc"}
    rig = Rig("b")
    play(rig, sent, range(4))
    shown = rig.topic("output/f")
    assert (shown["row"], shown["value"], shown["final"]) == (START + 3, True, False)
    play(rig, sent, range(4, 8))
    assert [line["final"] for line in rig.lines if line["row"] == START + 3] == [False, True]
    rig.step(HOUR, steps=10)
    assert (rig.topic("output/f")["value"], rig.topic("output/f")["waiting"]) == (None, [*"abc"])


@pytest.mark.slow
def test_the_wrong_firmware_gives_no_value():
    other = make_book("other", "max(t) // 2", "a", packet_rows=1)
    make_book("b", names="a", packet_rows=1)
    rig = Rig("b")
    rig.give("a", chain(*packets_by_row(other, "a", walks("a", 3000)["a"])))
    rig.step(1)
    assert not rig.lines and 2950 < rig.topic("device/a")["refused"] < 2999


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.slow
def test_a_rule_keeps_its_memory_through_forgetting_and_restarts(link):
    outputs = {
        "on": "latch(a + b > 150, a + b < 20)",
        "top": "argmax(t)",
        "sum": "rolling_sum(max(t), 5)",
    }
    book = make_book("b", outputs, "ab", timed=True, **link)
    log = {"a": [90, *walks("a", 119, top=60)["a"]], "b": [90] + [30] * 119}
    sent, lines = {n: packets_by_row(book, n, log[n], START) for n in log}, []
    for start in range(0, 120, 40):
        rig = Rig("b", "--state", "state", "--history", 12, "--home-assistant")
        play(rig, sent, range(start, start + 40))
        rig.kill()
        lines += rig.lines
    rig.lines, tops = lines, np.maximum(log["a"], log["b"])
    assert rig.gateway._service._fleet.kept_from > START + 70
    assert rig.finals("on") == dict.fromkeys(range(START, START + 120), True)
    assert rig.finals("sum") == {START + r: tops[r - 4 : r + 1].sum() for r in range(4, 120)}
    assert rig.finals("top") == {START + r: "ab"[a < 30] for r, a in enumerate(log["a"])}
    configs = {t: json.loads(c) for t, c in rig.network.retained.items() if "/output_" in t}
    kinds = {c["name"]: (t.split("/")[1], "state_class" in c) for t, c in configs.items()}
    assert kinds == {
        "on": ("binary_sensor", False),
        "top": ("sensor", False),
        "sum": ("sensor", True),
    }


def test_a_provisional_value_names_the_devices_that_it_leaves_out():
    keys = {"problem": {"gaps": ["t"]}, "deadline": 1, "heartbeat": 4}
    book, rig = make_book("b", "max(present(t))", timed=True, **keys), Rig("b")
    sent = {
        n: packets_by_row(book, n, [reading] * 20, START)
        for n, reading in zip("abc", (10, 20, 90), strict=True)
    }
    play(rig, sent, range(2))
    assert rig.topic("output/f")["value"] == 90
    play(rig, {name: sent[name] for name in "ab"}, range(2, 12))
    shown = rig.topic("output/f")
    assert (shown["value"], shown["final"], shown["overdue"]) == (20, False, ["c"])


def test_a_live_rule_with_memory_at_the_receiver_needs_a_clock():
    book = make_book("b", "held(a + b > 100, 3)", "ab", live=True)
    with pytest.raises(InputError, match="--every"):
        Rig("b")
    rig = Rig("b", "--every", "1h")
    for name in "ab":
        rig.give(name, packets_by_row(book, name, [90])[0])
    rig.step(), rig.step(HOUR)
    assert not rig.lines
    rig.step(HOUR)
    assert rig.lines == [True] and rig.network.retained["ewcg/f"] == "true"


def test_a_live_codebook_has_statuses_only_when_asked():
    book = make_book("b", names="ab", source={"overflow": True}, live=True)
    plain, rig = Rig("b"), Rig("b", "--home-assistant")
    assert list(plain.network.retained) == ["ewcg/f"]
    rig.give("a", packets_by_row(book, "a", [500])[0])
    rig.step()
    rig.network = rig.gateway._publishing.details.network.transport
    assert (rig.topic("output/f")["waiting"], rig.topic("output/f")["out_of_range"]) == (
        ["b"],
        ["a"],
    )
    assert [rig.topic(f"device/{name}")["state"] for name in "ab"] == ["out_of_range", "silent"]


@pytest.mark.slow
def test_a_way_back_is_asked_in_time():
    names, rng = list("abcdef"), np.random.default_rng(0)
    noise = rng.integers(0, 30, (6, 700)) + np.array([[60], [0], [0], [0], [0], [0]])
    noise[0, 640:660] = 5  # The source that usually decides falls below the others.
    times = (START - 600 + np.arange(600)).astype("datetime64[h]")
    samples = dict(zip(names, noise[:, :600], strict=True)) | {"time": times}
    sources, time = (
        {"t": {"columns": names, "min": 0, "max": 99}},
        {"column": "time", "every": "1h"},
    )
    problem = ewcg.Problem(sources, "max(t)", samples=samples, time=time)
    book = ewcg.design(problem, deadline=2, heartbeat=24, live=True, scheme="formula")
    book.save("b")
    rig, senders, orders = Rig("b"), {name: book.sender(name) for name in names}, 0
    for row in range(100):
        rig.now = (START + row) * HOUR
        for name, reading in zip(names, noise[:, 600 + row].tolist(), strict=True):
            senders[name].push(reading, START + row)
        for _ in range(12):
            for name, sender in senders.items():
                if row == 99:
                    sender.flush()
                rig.give(name, sender.outbox())
            rig.step(3)
            for event in rig.network.sent[orders:]:
                senders[event.device].receive(event.data)
            orders = len(rig.network.sent)
    assert orders and rig.finals() == dict(enumerate(noise[:, 600:].max(axis=0).tolist(), START))


def test_an_absent_device_is_named_and_cannot_change_a_final_value(capsys):
    book = make_book("b", "max(present(t))", timed=True, problem={"gaps": ["t"]}, packet_rows=1)
    readings = {"c": 90, "a": 10, "b": 20}
    sent = {name: packets_by_row(book, name, [own] * 4, START) for name, own in readings.items()}
    rig = Rig("b", "--absent", "c")
    play(rig, sent, range(4))
    assert "c is declared --absent, but it sends" in capsys.readouterr().err
    assert rig.finals() == dict.fromkeys(range(START, START + 4), 20)
    assert all(line["absent"] == ["c"] for line in rig.lines)
    assert rig.topic("device/c")["refused"] == 4
