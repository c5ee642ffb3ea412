"""The link `deadline`: bytes on the air beside the best hand rule, and the receiver's speed.

With problems, each given as FILE:DEADLINE, it prints the bytes on the air a row, one way and with
a way back. With none, it prints the receiver's time for a packet with 50 and with 500 devices.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import ewcg


def packet_microseconds(devices: int, live: bool, rows: int = 600) -> float:
    """Return the receiver's process time for a packet, its ticks and orders included."""
    rng, names = np.random.default_rng(0), [f"s{k}" for k in range(devices)]
    walks = rng.integers(0, 1000, (devices, 1)) + rng.integers(-9, 10, (devices, rows)).cumsum(1)
    walks = np.abs(walks % 1998 - 999)
    problem = ewcg.Problem(
        {"g": {"columns": names, "min": 0, "max": 999}},
        "max(g)",
        tolerance=4,
        samples=dict(zip(names, walks[:, : rows // 2], strict=True)),
    )
    book = ewcg.design(problem, deadline=6, live=live)
    senders, receiver = {name: book.sender(name) for name in names}, book.receiver()
    spent, count = 0.0, 0
    for row, readings in enumerate(walks[:, rows // 2 :].T.tolist()):
        for name, reading in zip(names, readings, strict=True):
            senders[name].push(reading)
        talking, ticked = names, False
        while talking:
            packets = [(name, packet) for name in talking for packet in senders[name].outbox()]
            started = time.process_time()
            for name, packet in packets:
                receiver.receive(name, packet)
            if not ticked:
                receiver.tick(row)
            orders, ticked = receiver.outbox(), True
            spent, count = spent + time.process_time() - started, count + len(packets)
            for name, order in orders:
                senders[name].receive(order)
            talking = [name for name, _ in orders]
    known = receiver.values(range(rows // 2), provisional=True).astype(float)
    assert np.abs(known - walks[:, rows // 2 :].max(axis=0)).max() <= 4
    return 1e6 * spent / count


def air_line(path: Path, deadline: str) -> str:
    """Return a line with one problem's bytes on the air, one way and with a way back."""
    one_way, both = (ewcg.run(path, deadline=deadline, live=live) for live in (False, True))
    assert one_way.measured_error == both.measured_error == 0
    assert (
        one_way.air_bytes and both.air_bytes and both.air and both.air.heartbeat_share is not None
    )
    hand = one_way.rivals[0]
    return (
        f"{path.stem:13} {deadline:>3}  hand rule {hand.air_bytes:8.3f}  one way "
        f"{one_way.air_bytes:8.3f} ({one_way.packets_up / hand.packets:4.0%} of its packets)  "
        f"way back {both.air_bytes:8.3f} ({both.air.heartbeat_share:3.0%} heartbeats, "
        f"{both.packets_up:.3f} packets up and {both.packets_down:.3f} down)"
    )


def main() -> None:
    """Print the bytes on the air for the given problems, or with none, the receiver's speed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="FILE:DEADLINE")
    problems = parser.parse_args().problems
    for given in problems:
        path, _, deadline = given.rpartition(":")
        print(air_line(Path(path), deadline), flush=True)
    for live in () if problems else (False, True):
        few, many = (packet_microseconds(devices, live) for devices in (50, 500))
        print(
            f"{'way back' if live else 'one way':9} {few:4.0f} µs a packet with 50 devices, "
            f"{many:4.0f} µs with 500: ratio {many / few:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
