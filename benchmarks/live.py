"""Measure the link `live`: the receiver's time for a packet, or the packets sent per row.

With no arguments it times the receiver on random walks of 100 and 1,000 sensors. With problem
files, it counts their packets.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import ewcg

FORMULAS = {"max(g)": 5, "mean(g)": 5, "count(g > 700)": 0, "count(g > 700) > {usual}": 0}
READINGS = 60_000


def cost(formula: str, tolerance: int, sensors: int) -> tuple[float, int]:
    """Return the receiver's mean microseconds for one packet, and the number of packets timed.

    That covers `receive`, `outbox` and `value`.

    Reports come one at a time, so none shares its work with another. The first row is left out.
    """
    rows, names = 2 * READINGS // sensors, [f"s{k}" for k in range(sensors)]
    rng = np.random.default_rng(0)
    walks = rng.integers(0, 1000, (sensors, 1)) + rng.integers(-9, 10, (sensors, rows)).cumsum(1)
    walks = np.abs(walks % 1998 - 999)
    problem = ewcg.Problem(
        {"g": {"columns": names, "min": 0, "max": 999}},
        formula.format(usual=sensors * 3 // 10),
        tolerance=tolerance,
        samples=dict(zip(names, walks[:, : rows // 2], strict=True)),
    )
    book = ewcg.design(problem, live=True)
    senders, receiver = {name: book.sender(name) for name in names}, book.receiver()
    spent, count = 0.0, 0
    for number, row in enumerate(walks[:, rows // 2 :].T.tolist()):
        waiting = []
        for name, reading in zip(names, row, strict=True):
            senders[name].push(reading)
            waiting += [(name, packet) for packet in senders[name].outbox()]
        while waiting:
            started = time.process_time()
            receiver.receive(*waiting.pop(0))
            orders, value = receiver.outbox(), receiver.value
            if number:
                spent, count = spent + time.process_time() - started, count + 1
            for name, order in orders:
                senders[name].receive(order)
                waiting += [(name, packet) for packet in senders[name].outbox()]
        g = np.array(row)
        high = np.count_nonzero(g > 700)
        truths = dict(zip(FORMULAS, (g.max(), g.mean(), high, high > sensors * 0.3), strict=True))
        assert abs(float(value) - truths[formula]) <= tolerance + 1e-9
    return 1e6 * spent / count, count


def main() -> None:
    """Print the receiver's time for each formula, or the packets per row of each problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", type=Path, help="problem files, in place of walks")
    problems = parser.parse_args().problems
    for formula, tolerance in () if problems else FORMULAS.items():
        (few, some), (many, more) = (cost(formula, tolerance, sensors) for sensors in (100, 1000))
        print(
            f"{formula:28} {few:6.0f} µs at 100 ({some} reports), {many:6.0f} µs at 1,000 "
            f"({more}): ratio {many / few:.2f}",
            flush=True,
        )
    for path in problems:
        started = time.process_time()
        result = ewcg.run(path, live=True)
        assert result.measured_error == 0
        plain, rule = min((rival.packets, rival.name) for rival in result.rivals)
        total = result.packets_up + result.packets_down
        print(
            f"{path.stem:12} live {total:7.4f} (down {result.packets_down:.4f})  {rule} "
            f"{plain:7.4f}  ratio {total / plain:.2f}  {time.process_time() - started:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
