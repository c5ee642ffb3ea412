"""Small codebooks with a deadline, and seeded runs of their ends through every kind of fault."""

import random
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

import ewcg
from ewcg.solvers.links.simulator import Simulator, random_channel

HEARTBEAT = 20
NAMES = ["a", "b", "c", "d"]


def walks(seed, rows, top=999, step=4):
    """Return four random walks that are reflected at 0 and at `top`, and start far apart."""
    rng = np.random.default_rng(seed)
    free = rng.normal(0, step, (4, rows)).cumsum(axis=1) + top * np.c_[[0.7, 0.4, 0.5, 0.2]]
    return np.abs((free + top) % (2 * top) - top).astype(int)


def waves(seed, rows):
    phases = np.random.default_rng(seed).uniform(0, 7, (4, 1))
    return (500 + 400 * np.sin(np.arange(rows) / 40 + phases)).astype(int)


def wide(seed, rows):
    return walks(seed, rows, 99_999, 900)


# Each kind's readings, the keys of its problem, and its settings.
KINDS = {
    "slopes": (waves, {"function": "mean(x)", "tolerance": 8}, {"deadline": 1}),
    "classes": (walks, {"function": "sum(x // 8 % 3)"}, {"deadline": 5, "packet_bytes": 11}),
    "copies": (walks, {"function": "mean(x)", "tolerance": 5}, {"deadline": 3, "copies": 3}),
    "split": (wide, {"function": "sum(x)"}, {"deadline": 20, "packet_bytes": 16, "copies": 2}),
    "orders": (walks, {"function": "max(x)", "tolerance": 2}, {"deadline": 4, "live": True}),
    "pairs": (
        walks,
        {
            "outputs": {
                "top": {"function": "max(x)", "tolerance": 2},
                "level": {"function": "max(y)", "tolerance": 3},
            },
            "devices": {"room": ["x", "y"]},
        },
        {"deadline": 4, "live": True, "copies": 2},
    ),
}
EACH_KIND = [pytest.param(k, marks=pytest.mark.slow if k == "split" else ()) for k in KINDS]


def problem(kind, seed=0, rows=800):
    series, keys, _ = KINDS[kind]
    values = {"min": 0, "max": 99_999 if series is wide else 999}
    sources = {"x": {"columns": NAMES, **values}}
    if "devices" in keys:
        sources = {"x": {"columns": NAMES[:2], **values}, "y": {"columns": NAMES[2:], **values}}
    samples = dict(zip(NAMES, series(seed, rows), strict=True))
    return ewcg.Problem(sources, samples=samples, gaps=list(sources), **keys)


@cache
def book(kind, **settings):
    return ewcg.design(problem(kind), **{"heartbeat": HEARTBEAT, **KINDS[kind][2], **settings})


def plans(codebook):
    return codebook._codec.link._plans


class Recording:
    """A sender that notes each call as a line of `script`, and each packet that it gives."""

    def __init__(self, sender, script, packets):
        self._sender, self._script, self._packets = sender, script, packets
        script.append(("restart",))

    def push(self, row, readings):
        self._script.append(("push", row, *readings))
        self._sender.push(row, readings)

    def flush(self):
        self._script.append(("flush",))
        self._sender.flush()

    def receive(self, packet):
        self._script.append(("order", *packet))
        self._sender.receive(packet)

    def outbox(self):
        packets = self._sender.outbox()
        self._packets += packets
        return packets


@dataclass
class Run:
    """The `readings` of some `rows`, with -1 for none, and what became of them."""

    codebook: ewcg.Codebook
    rows: np.ndarray
    readings: np.ndarray
    scripts: list = field(default_factory=list)
    packets: list = field(default_factory=list)
    simulator: Simulator = None

    def known(self, provisional=False, stop=None):
        """Check each interval that the receiver gives, and return where it gives one."""
        setup, rows = self.codebook._codec.link_setup, self.rows[:stop]
        low, high = self.simulator.receiver.intervals(rows, provisional)
        given = (low >= 0) | (high < 0)
        for k, truth in enumerate(self.readings[:, :stop]):
            classes = setup.classes[k]
            inside = (low[k] <= truth) & (truth <= high[k])
            alike = classes.of(np.maximum(truth, 0)) == classes.of(np.maximum(low[k], 0))
            several_runs = classes.count < len(classes.starts)
            assert (inside | (alike & several_runs & (truth >= 0)) | ~given[k]).all()
        return given


def faulty_run(kind, seed, *, faults=True, loss=0.0, delay=0, rows=400, first_row=0):
    """Run a codebook. `faults` adds gaps, jumps, skipped rows, outages, flushes and restarts."""
    rng, codebook = random.Random(seed), book(kind)
    link, devices = codebook._codec.link, codebook._codec.link_setup.devices
    run = Run(codebook, first_row + np.arange(rows), KINDS[kind][0](seed + 1, rows))
    outage = range(0)
    if faults:
        for _ in range(12):
            at = rng.randrange(rows)
            run.readings[rng.randrange(4), at : at + rng.choice([1, 9])] = rng.choice([-1, 0, 999])
        for _ in range(2):
            run.rows[rng.randrange(rows) :] += rng.choice([1, 3, 100])
        start = first_row + rng.randrange(rows)
        outage = range(start, start + rng.choice([5, 32, 64, 128]))
    run.scripts, run.packets = [[] for _ in devices], [[] for _ in devices]

    def sender(d):
        return Recording(link.sender(d, None), run.scripts[d], run.packets[d])

    channel = random_channel(loss, delay, 0.2 * bool(loss or delay), seed)
    run.simulator = simulator = Simulator(
        list(map(sender, range(len(devices)))),
        link.receiver(None),
        lambda sent: () if sent.row in outage else channel(sent),
    )
    for done, _ in enumerate(simulator.run(devices, run.rows, run.readings, delay), 1):
        draw, device = rng.random() if faults else 1, rng.randrange(len(devices))
        if draw < 0.01:
            simulator.senders[device] = sender(device)
        elif draw < 0.02:
            simulator.senders[device].flush()
        elif draw < 0.023:
            run.known(stop=done)
            simulator.receiver = link.receiver(None)
        elif draw < 0.04:
            run.known(stop=done)
    simulator.finish(int(run.rows[-1]))
    return run
