"""The simulator, on ends that only record what they are told."""

from collections import Counter

import numpy as np
import pytest

from ewcg.solvers.links.ends import LinkReceiver, LinkSender
from ewcg.solvers.links.simulator import Endless, Sent, Simulator, random_channel


class Echo(LinkSender):
    """Sends each row with its readings, all that it receives, and a last packet when flushed."""

    def __init__(self):
        self.waiting = []

    def push(self, row, readings):
        self.waiting.append(bytes([row, *readings]))

    def receive(self, packet):
        self.waiting.append(packet)

    def flush(self):
        self.waiting.append(b"end")

    def outbox(self):
        waiting, self.waiting = self.waiting, []
        return waiting


class Recorder(LinkReceiver):
    def __init__(self, answer=lambda packet: None):
        self.events, self.waiting, self.answer = [], [], answer

    def receive(self, device, packet, expect=None):
        if packet[-1] == 99:
            raise ValueError("ninety-nine")
        self.events.append((device, packet, expect))
        if reply := self.answer(packet):
            self.waiting.append((device, reply))
        return range(0)

    def push(self, row, source, reading):
        self.events.append(("side", row, source, reading))

    def tick(self, now):
        self.events.append(("tick", now))

    def outbox(self):
        waiting, self.waiting = self.waiting, []
        return waiting

    def intervals(self, rows, provisional=False): ...


def test_a_row_brings_side_information_then_packets_then_the_tick():
    simulator = Simulator([Echo(), Echo()], Recorder())
    readings = np.array([[1, 2], [3, 4], [5, 6], [7, 99]])
    assert list(simulator.run([(0, 2), (3,)], np.array([5, 9]), readings)) == [5, 9]
    assert simulator.receiver.events == [
        *[("side", 5, 1, 3), (0, b"\5\1\5", range(5, 6)), (1, b"\5\7", range(5, 6)), ("tick", 5)],
        *[("side", 9, 1, 4), (0, b"\11\2\6", range(5, 10)), ("tick", 9)],
    ]
    ((refused, reason),) = simulator.refused
    assert (refused, str(reason)) == (simulator.log[-1], "ninety-nine")


def test_late_lost_and_repeated_packets_are_logged_once_and_arrive_when_due():
    delays, watched = {0: [2, 0], 1: [], 2: [7]}, []
    simulator = Simulator([Echo()], Recorder(), lambda sent: delays[sent.row], watched.append)
    list(simulator.run([(0,)], np.arange(3), np.zeros((1, 3), dtype=int), delay=7))
    simulator.finish(2)
    events = simulator.receiver.events
    arrivals = [(event[1], event[2][-1]) for event in events if event[0] == 0]
    assert arrivals == [(b"\0\0", 0), (b"\0\0", 2), (b"\2\0", 9), (b"end", 9)]
    assert [event[1] for event in events if event[0] == "tick"] == [-7, -6, -5]
    assert watched == simulator.log and len(watched) == 4


def test_requests_are_answered_within_the_row_unless_they_never_end():
    simulator = Simulator([Echo()], Recorder(lambda packet: packet[1:]))
    next(simulator.run([(0,)], np.array([4]), np.array([[8]])))
    assert simulator.log == [
        Sent(4, 0, 0, True, b"\4\10"),
        Sent(4, 1, 0, False, b"\10"),
        Sent(4, 1, 0, True, b"\10"),
    ]
    with pytest.raises(Endless):
        Simulator([Echo()], Recorder(lambda packet: packet)).finish(0)


def test_the_random_channel_has_the_stated_probabilities():
    channel = random_channel(loss=0.2, delay=2, repeat=0.25, seed=1)
    draws = [channel(None) for _ in range(5000)]
    copies, delays = Counter(map(len, draws)), Counter(d for draw in draws for d in draw)
    assert [copies[n] / 5000 for n in range(3)] == pytest.approx([0.2, 0.6, 0.2], abs=0.02)
    assert [delays[d] / delays.total() for d in range(3)] == pytest.approx([1 / 3] * 3, abs=0.02)
