"""What a packet costs the receiver with 500 sensors, as a ratio to the cost with 50."""

import argparse
import time

import numpy as np

import ewcg

RULES = {"max(t)": 1, "count(t > 60) >= 3": 0, "mean(t)": 2}  # Each with its tolerance.
ROWS, PACKETS = 24, 1000


def traffic(rule: str, sensors: int, **settings: object) -> tuple[ewcg.Codebook, list]:
    """Return a codebook, and `PACKETS` of its packets in the order of their rows."""
    steps = np.random.default_rng(0).integers(-1, 2, (sensors, ROWS * PACKETS // 50))
    log = {f"t{k}": own for k, own in enumerate(np.clip(40 + steps.cumsum(axis=1), 0, 100))}
    sources = {"t": {"columns": list(log), "min": 0, "max": 100}}
    problem = ewcg.Problem(sources, rule, tolerance=RULES[rule], samples=log)
    book, each = ewcg.design(problem, scheme="formula", packet_rows=ROWS, **settings), []
    for name, readings in log.items():
        lines = book.encode(name, readings[: ROWS * PACKETS // sensors]).decode().splitlines()
        each.append([(name, bytes.fromhex(line.split()[1])) for line in lines])
    return book, [packet for turn in zip(*each, strict=True) for packet in turn]


def seconds(book: ewcg.Codebook, packets: list, with_values: bool) -> float:
    """Return the receiver's CPU seconds per packet, with `values` called after each if
    `with_values`.
    """
    receiver = book.receiver()
    receiver.values(range(ROWS))  # Compiles f.
    started = time.process_time()
    for name, packet in packets:
        rows = receiver.receive(name, packet)
        if with_values:
            receiver.values(rows)
    return (time.process_time() - started) / len(packets)


def main() -> None:
    """Print the receiver's time per packet for each rule, with 50 and with 500 sensors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="the least of so many runs counts")
    args = parser.parse_args()
    print("| Rule | After each packet | 50 sensors | 500 sensors | Ratio |\n|---|---|---|---|---|")
    for rule in RULES:
        fleets = [traffic(rule, sensors) for sensors in (50, 500)]
        for with_values, call in (False, "Nothing"), (True, "`values(rows)`"):
            runs = [[seconds(*own, with_values) for own in fleets] for _ in range(args.repeats)]
            few, many = 1e6 * np.min(runs, axis=0)
            figures = f"{few:.0f} µs | {many:.0f} µs | {many / few:.2f}"
            print(f"| `{rule}` | {call} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
