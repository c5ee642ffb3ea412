"""A gateway whose network and clock are in the hands of a test."""

import io
import json
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np

import ewcg
from ewcg import TransportEvent
from ewcg.cli.dispatch import _parser
from ewcg.cli.endpoints import make_gateway

HOUR = 3600
START = 480_000  # An hour of the year 2024.


class Memory(ewcg.Transport):
    """Events come from a list, and all that is sent or published goes into others."""

    name = "memory"
    reads: ClassVar = ("port",)
    publishes = True

    def open(self, setup):
        self.setup, self.inbox = setup, [TransportEvent("up")]
        self.sent, self.published, self.retained = [], [], {}
        self.taken = self.acknowledged = 0

    def poll(self, seconds):
        events, self.inbox = self.inbox, []
        self.taken += sum(event.kind == "packet" for event in events)
        return events

    def send(self, event):
        self.sent.append(event)
        return True

    def acknowledge(self):
        self.acknowledged = self.taken

    def publish(self, topic, payload, retain):
        self.published.append(topic)
        if retain:
            self.retained[topic] = payload.decode()
        return True


@ewcg.hookimpl
def ewcg_plugins():
    return [Memory]


class Rig:
    """`now` is the gateway's time, and `lines` all that it has printed."""

    def __init__(self, *arguments, now=START * HOUR):
        network = ["--plugin", __file__, "--transport", "memory", "--broker", "nowhere"]
        args = _parser().parse_args(["gateway", *map(str, arguments), *network])
        self.gateway, self.now, self.lines = make_gateway(args), now, []
        self.gateway._clock, self.gateway._out = lambda: self.now, io.StringIO()
        self.network = self.gateway._network.transport
        self.step()

    def step(self, seconds=0, steps=1):
        for _ in range(steps):
            self.now += seconds
            self.gateway._service._work_at = self.gateway._commit_at = -np.inf
            self.gateway._status_at = self.gateway._present_at = -np.inf
            self.gateway.step(0)
        text, self.gateway._out = self.gateway._out.getvalue(), io.StringIO()
        self.lines += map(json.loads, text.splitlines())

    def give(self, device, packets, **fields):
        self.network.inbox += [TransportEvent("packet", device, p, **fields) for p in packets]

    def topic(self, name):
        return json.loads(self.network.retained[f"ewcg/{name}"])

    def kill(self):
        """Stop as `kill -9` would: whatever was not committed is lost."""
        self.gateway._store.close()

    def finals(self, output="f"):
        return {r["row"]: r["value"] for r in self.lines if r["final"] and r["output"] == output}


def walks(names, rows, seed=0, top=99):
    """Return a slow random walk from 0 to `top` for each name."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(-2, 3, (len(names), rows)).cumsum(axis=1)
    folded = np.abs((steps + rng.integers(0, top, (len(names), 1))) % (2 * top) - top)
    return dict(zip(names, folded.tolist(), strict=True))


def make_book(path, function="max(t)", names="abc", timed=False, problem=(), source=(), **settings):
    """Design and save a codebook for a group `t` of sources from 0 to 99."""
    samples, keys = walks(names, 200, seed=9), dict(problem)
    if timed:
        samples["time"] = (START + np.arange(200)).astype("datetime64[h]")
        keys["time"] = {"column": "time", "every": "1h"}
    sources = {"t": {"columns": list(names), "min": 0, "max": 99, **dict(source)}}
    key = "outputs" if isinstance(function, dict) else "function"
    settings.setdefault("scheme", "formula") if "live" not in settings else None
    book = ewcg.design(
        ewcg.Problem(sources, samples=samples, **keys, **{key: function}), **settings
    )
    book.save(Path(path))
    return book


def packets_by_row(book, name, readings, first=0):
    """Return the packets that a device sends on each row, with a flush after the last."""
    sender, each = book.sender(name), []
    for row, reading in enumerate(readings, first):
        sender.push(reading, row)
        each.append(sender.outbox())
    sender.flush()
    each[-1] += sender.outbox()
    return each


def command(*arguments):
    return [sys.executable, "-m", "ewcg", *map(str, arguments)]
