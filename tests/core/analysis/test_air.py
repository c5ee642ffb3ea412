"""Bytes on the air, airtime and the hand rules, against counts made here."""

import deadlines
import numpy as np
import pytest
from deadlines import NAMES

import ewcg
from ewcg.solvers.links.radios import RADIOS


def one_sensor(readings, function="x", every=None, **keys):
    samples, time = {"x": readings}, None
    if every:
        samples["t"] = np.datetime64("2024-01-01") + np.arange(len(readings)) * np.timedelta64(
            every, "s"
        )
        time = {"column": "t", "every": f"{every}s"}
    return ewcg.Problem({"x": {"min": 0, "max": 999}}, function, samples=samples, time=time, **keys)


@pytest.mark.parametrize(
    ("name", "frame", "milliseconds"),
    [
        ("eu868-sf7", 14, 46.336),
        ("eu868-sf8", 25, 113.152),
        ("eu868-sf11", 25, 823.296),
        ("eu868-sf12", 10, 991.232),
        ("us915-sf10", 24, 370.688),
    ],
)
def test_airtime_is_that_of_the_published_calculators(name, frame, milliseconds):
    assert 1000 * RADIOS[name].airtime(frame) == pytest.approx(milliseconds)


def test_each_american_rate_fits_its_largest_frame_in_400_ms():
    for radio in (radio for radio in RADIOS.values() if not radio.duty_cycle):
        assert radio.airtime(radio.overhead + radio.payload) <= 0.4


def test_air_bytes_and_hand_rules_are_what_a_count_by_hand_gives():
    readings = np.repeat([0, 999, 0, 999], 25)  # Changes on rows 0, 25, 50 and 75.
    problem, settings = one_sensor(readings, "x > 500"), {"deadline": 4, "heartbeat": 20}
    result = ewcg.run(problem, holdout=0, overhead=10, **settings)
    lines = ewcg.design(problem, **settings).encode("x", {"x": readings}).split()[1::2]
    assert result.air_bytes == sum(10 + len(line) // 2 for line in lines) / 100
    rivals = {rival.name: (rival.packets, rival.air_bytes) for rival in result.rivals}
    assert rivals["classes, periodic"] == (0.25, 0.25 * 12)
    # Each change, and a heartbeat 20 rows after it. The link also sends its flush.
    assert rivals["classes, on change"] == pytest.approx((0.08, 0.08 * 12))
    assert result.packets_up == 0.09
    assert 0.3 < result.air.heartbeat_share < 0.5
    assert "loses to the best hand rule" in str(result)


@pytest.mark.parametrize("kind", ["slopes", "copies"])
def test_the_design_sends_no_more_packets_than_any_hand_rule(kind):
    deadline = deadlines.KINDS[kind][2]["deadline"]
    result = ewcg.run(deadlines.problem(kind, rows=400), holdout=0, deadline=deadline)
    assert {"bins", "classes", "deadband"} == {r.name.split(",")[0] for r in result.rivals}
    closing = len(NAMES) / 400  # Each device's flush.
    assert result.packets_up <= min(rival.packets for rival in result.rivals) + closing
    assert result.measured_error == result.unsettled == 0
    assert ("beats the best" in str(result)) == (kind == "slopes")


def test_a_band_for_the_usual_readings_still_settles_all_others():
    """The logarithm is steep near 0, where the design rows never are."""
    usual = 600 + deadlines.walks(0, 600, top=300)[0]
    book = ewcg.design(
        one_sensor(usual, "log(x + 1)", tolerance=0.01), deadline=1, scheme="formula"
    )
    assert deadlines.plans(book)[0].sources[0].first > 100
    every = np.concatenate([np.arange(1000), np.arange(1000)[::-1]])
    decoded = book.decode([book.encode("x", {"x": every})]).astype(float)
    assert np.abs(decoded - np.log(every + 1)).max() <= 0.01 + 1e-12


def test_a_broken_limit_is_warned_of_with_the_figures():
    problem = one_sensor(np.arange(240) % 2, every=30)
    with pytest.warns(ewcg.EwcgWarning, match="where the law allows 36 s.*fair use allows 30 s"):
        result = ewcg.run(problem, deadline="1min", heartbeat="1h", radio="eu868-sf12")
    assert (result.air.deadline, result.air.busiest.packets) == (2, 61 / 120)
    assert result.air.busiest.airtime == pytest.approx(61 / 120 * 1.32, rel=0.02)
    assert "1464.0" in str(result) and "OVER THE LIMIT: x sends for" in str(result)


def test_loss_shows_final_rows_and_provisional_mistakes():
    problem = deadlines.problem("copies", rows=600)
    once, thrice = (ewcg.run(problem, deadline=3, copies=k, loss=0.1) for k in (1, 3))
    assert once.loss.wrong == thrice.loss.wrong == 0 < once.loss.provisionally_wrong
    assert once.loss.known < 0.7 < 0.9 < thrice.loss.known
    assert thrice.air_bytes < 1.6 * once.air_bytes
    assert "the provisional value is beyond the tolerance" in str(once)


@pytest.mark.slow
def test_a_way_back_is_kept_only_where_it_pays():
    for kind, most in (("orders", 0.8), ("copies", 1.0)):
        one_way, both = (
            ewcg.run(deadlines.problem(kind), deadline=4, live=x) for x in (False, True)
        )
        assert both.measured_error == 0
        assert both.air_bytes <= most * one_way.air_bytes


@pytest.mark.slow
def test_the_receivers_own_sensor_helps_to_settle_a_window():
    result = ewcg.run(deadlines.problem("orders"), deadline=4, live=True, side=NAMES[:1])
    assert result.measured_error == result.unsettled == 0
    assert "zones" in result.notes[-1]


@pytest.mark.slow
def test_compare_draws_cost_against_deadline_with_and_without_a_way_back(cli, tmp_path):
    np.savetxt("log.csv", deadlines.walks(0, 600).T, "%d", ",", header=",".join(NAMES), comments="")
    (tmp_path / "p.toml").write_text(
        'function = "max(x)"\ntolerance = 2\nsamples = "log.csv"\n'
        '[sources]\nx = { columns = "*", min = 0, max = 999 }\n'
    )
    rows = cli(
        "compare", "p.toml", "--deadline", "1,6", "--plot", "d.svg", "-o", "out", "--json"
    ).json
    ranks = {(row["pipeline"]["deadline"], row["pipeline"]["live"]): row["rank"] for row in rows}
    assert ranks == {(1, True): 1, (1, False): 2, (6, True): 1, (6, False): 2}
    for file in ("d.svg", "out/report.html"):
        assert "with a way back, deadline 6" in (tmp_path / file).read_text("utf-8")
