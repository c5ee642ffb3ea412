"""The text and tables in which `run` reports a link's packets and airtime, beside simple rules'."""

from ewcg.reports.display import Data, Section, TextTable
from ewcg.solvers.links.radios import DAY_SECONDS, FAIR_AIRTIME, FAIR_DOWNLINKS, RADIOS

_TIE = 0.05  # Within this share of each other, two costs are called equal.
_ROWS = 1000  # Without `time`, figures are for so many rows.


def air_answer(result: Data) -> list[str]:
    """Return the cost of a link, and then the sentences that compare it with rivals and limits."""
    air = result["air"]
    rows, period = _period(air)
    cost = (
        f"the busiest device sends {rows * air['busiest']['packets']:,.1f} packets {period}. "
        f"All devices take {result['air_bytes']:.4g} bytes on the air a row."
    )
    return [cost, _comparison(result), *_limits(result)]


def air_view(result: Data) -> list[Section]:
    """Return the tables of a link's packets beside the hand rules', and how they are counted."""
    air, rival, link = result["air"], result["rivals"][0], result["pipeline"]["link"]
    rows, period = _period(air)
    columns = {"packets": "packets", "airtime": "airtime (s)", "downlinks": "downlinks"}
    shown = ["packets", *(key for key in ("airtime", "downlinks") if air["busiest"][key])]
    loads = {link: air["busiest"], "best hand rule": rival["busiest"]}
    busiest = [
        [name, load["device"], *(rows * load[key] for key in shown)] for name, load in loads.items()
    ]
    up, down = result["packets_up"], result["packets_down"]
    totals = [[link, up, down, result["air_bytes"]]]
    totals += [[r["name"], r["packets"], 0.0, r["air_bytes"]] for r in result["rivals"][:3]]
    return [
        TextTable(
            (f"busiest device, {period}", "name", *(columns[key] for key in shown)),
            busiest,
            digits=2,
        ),
        TextTable(("all devices, a row", "packets up", "down", "bytes on the air"), totals),
        _method(result),
    ]


def _period(air: Data) -> tuple[float, str]:
    """Return the rows that a device's figures are given for, and their name."""
    if air["row_seconds"]:
        return DAY_SECONDS / air["row_seconds"], "a day"
    return _ROWS, f"in {_ROWS:,} rows"


def _comparison(result: Data) -> str:
    """Return a sentence that says whether the link sends less than the best hand-written rule."""
    rival, fewest = result["rivals"][0], min(rival["packets"] for rival in result["rivals"])
    share = result["air_bytes"] / rival["air_bytes"]
    packets = (result["packets_up"] + result["packets_down"]) / fewest
    verb = "beats" if share < 1 - _TIE else "loses to" if share > 1 + _TIE else "only ties with"
    text = (
        f"This link {verb} the best hand rule ({rival['name']}): it takes {share:.0%} of its bytes "
        f"on the air, and {packets:.0%} of the fewest packets that any hand rule sends."
    )
    if share >= 1 - _TIE:
        text += "\nA hand rule has no check, so it notices neither loss nor a wrong codebook."
        if (result["pipeline"].get("copies") or 1) > 1:
            text += " It sends no copies either."
    elif result["air"]["busiest"]["packets"] > (1 + _TIE) * rival["busiest"]["packets"]:
        text += "\nThe saving is the other devices': the busiest sends more than it would by hand."
    return text


def _limits(result: Data) -> list[str]:
    """Return the sentences that set the busiest device beside the radio's limits."""
    air, name = result["air"], result["pipeline"].get("radio")
    if name not in RADIOS:
        return ["Give --radio to see airtime."]
    duty_cycle, airtime = RADIOS[name].duty_cycle, air["busiest"]["airtime"]
    law = "400 ms for a packet"
    if duty_cycle:
        law = f"{3600 * duty_cycle:g} s of airtime in any hour"
    lines = [
        f"On {name} the law allows {law}. Fair use of The Things Network allows a device "
        f"{FAIR_AIRTIME:g} s and {FAIR_DOWNLINKS} downlinks a day."
    ]
    if air["breaches"]:
        lines.append(f"OVER THE LIMIT: {'; '.join(air['breaches'])}.")
    if air["row_seconds"]:
        return lines if air["breaches"] else [*lines, "Every device keeps to both."]
    fair = DAY_SECONDS * max(airtime / FAIR_AIRTIME, air["downlinks"] / FAIR_DOWNLINKS)
    legal = f", and the law needs {airtime / duty_cycle:,.1f} s" if duty_cycle else ""
    return [
        *lines,
        f"The problem has no `time`. On average, fair use needs rows at least {fair:,.0f} s "
        f"apart{legal}.",
    ]


def _method(result: Data) -> str:
    """Return sentences that say how the bytes on the air were counted."""
    air, count = result["air"], round(result["packets_up"] * result["samples"])
    text = (
        f"Bytes on the air count both ways, with {air['overhead']} for the radio in each packet. "
        f"The devices sent {count:,} packets"
    )
    if count:
        text += f", of {result['uplink_rate'] / result['packets_up'] / 8:.1f} bytes on average"
    if air["downlinks"]:
        rows, period = _period(air)
        text += f". The most downlinks for one device are {rows * air['downlinks']:,.1f} {period}"
    if air["heartbeat_share"] is not None:
        text += f". Heartbeats are {air['heartbeat_share']:.0%} of the bytes on the air"
    return text + "."
