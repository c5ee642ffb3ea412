"""Checks for links. A link may decline a problem, but a value that it calls final must be right."""

import random
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ewcg.codebook import design
from ewcg.errors import Unsuitable
from ewcg.export.files import export
from ewcg.formats.packet_lines import packet_line
from ewcg.problem.problem import Problem
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import Sender
from ewcg.runtime.reception import enclose_parts
from ewcg.runtime.trial import transmit
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.simulator import Channel, Simulator, random_channel
from ewcg.testing import schemes
from ewcg.testing.rules import Subject, on, once, require

_SIZE, _ROWS = 12, 600
_STRAY_PACKETS = 256
_MOST_ACCEPTED = 8  # Of the stray packets. A check of one byte accepts one on average.
_Channel = tuple[Callable[[], Channel], int]  # A new channel, and its longest delay in rows.


def _walks(seed: int) -> IntArray:
    """Return readings of two sources that mostly stay or move by one, and sometimes jump."""
    rng = np.random.default_rng(seed)
    steps = rng.choice([-1, 0, 1, 5], (2, _ROWS), p=[0.15, 0.67, 0.15, 0.03])
    readings: IntArray = np.cumsum(steps, axis=1) % _SIZE
    return readings


def _codec(subject: Subject) -> Codec:
    """Return a codebook of max(X, Y) // 2 under the link."""
    sources = {name: {"min": 0, "max": _SIZE - 1} for name in "XY"}
    problem = Problem(sources, "max(X, Y) // 2", samples=dict(zip("XY", _walks(0), strict=True)))
    return design(problem, registry=subject.registered[0], **subject.settings())._codec


def _carry(
    codec: Codec,
    channel: Channel | None = None,
    delay: int = 0,
    between_rows: Callable[[Simulator, int], None] = lambda simulator, row: None,
) -> Simulator:
    """Simulate the link over a `channel`, and fail if its receiver gives a wrong value or bound.

    `between_rows` is called after each row. Return the simulator.
    """
    link, readings, rows = codec.linked(), _walks(1), np.arange(_ROWS)
    truth = readings.max(axis=0) // 2
    simulator = Simulator(
        [link.sender(0, None), link.sender(1, None)], link.receiver(None), channel
    )

    def check(asked: IntArray) -> None:
        (found,) = enclose_parts(codec, simulator.receiver, asked, {})
        wrong = found.settled & (found.value != truth[asked])
        wrong |= (found.low > truth[asked]) | (found.high < truth[asked])
        require(not wrong.any(), f"it gave a wrong value or bound on row {asked[wrong.argmax()]}")

    for row in simulator.run(codec.link_setup.devices, rows, readings, delay):
        if not link.has_rows:
            check(rows[row : row + 1])
        elif row % 20 == 0:
            check(rows)
        between_rows(simulator, row)
    simulator.finish(_ROWS - 1)
    check(rows if link.has_rows else rows[-1:])
    return simulator


def _channels(subject: Subject) -> dict[str, _Channel]:
    cases: dict[str, _Channel] = {"repeated packets": (lambda: random_channel(repeat=0.5), 0)}
    if subject.plugin.has_rows:  # A link without rows is out of date after a loss, by design.
        cases["lost packets"] = lambda: random_channel(loss=0.3), 0
        cases["lost, late and repeated packets"] = lambda: random_channel(0.2, 5, 0.3), 5
    return cases


@on(_channels)
def sound_on_a_bad_channel(subject: Subject, case: _Channel) -> None:
    """Check that final values and bounds are right when packets are lost, repeated or reordered."""
    make_channel, delay = case
    _carry(_codec(subject), make_channel(), delay)


@on(once)
def sound_after_restarts(subject: Subject, _: None) -> None:
    """Check that final values and bounds are right when a device restarts with only the row
    number.
    """
    codec = _codec(subject)

    def restart(simulator: Simulator, row: int) -> None:
        if row % 97 in (30, 33):
            simulator.senders[row % 2] = codec.linked().sender(row % 2, None)

    _carry(codec, between_rows=restart)


@on(once)
def several_sources_and_outputs(subject: Subject, _: None) -> None:
    """Two outputs are right on every row, when one of two devices holds two sources."""
    sources = {name: {"min": 0, "max": _SIZE - 1} for name in "XYZ"}
    design_rows, (x, y, z) = (np.vstack([_walks(k), _walks(k + 2)[0]])[:, :200] for k in (0, 1))
    problem = Problem(
        sources,
        samples=dict(zip("XYZ", design_rows, strict=True)),
        outputs={"top": "max(X, Z) // 3", "above": "Y > Z"},
        devices={"box": ["X", "Y"]},
    )
    codec = design(problem, registry=subject.registered[0], **subject.settings())._codec
    found = transmit(codec, np.array([x, y, z])).outputs
    for name, truth in ("top", np.maximum(x, z) // 3), ("above", y > z):
        right = found[name].settled & (found[name].value == truth)
        require(right.all(), f"it gave a wrong {name}, or none, on row {right.argmin()}")


@on(once)
def refuses_stray_bytes(subject: Subject, _: None) -> None:
    """Check that both ends raise `ValueError` on nearly all random bytes and others' packets."""
    codec, rng = _codec(subject), random.Random(0)
    link, log = codec.linked(), _carry(codec).log
    own = [sent.packet for sent in log if sent.up and sent.device == 0]
    require(own, "it sent no packet")
    noise = [rng.randbytes(len(rng.choice(own))) for _ in range(_STRAY_PACKETS - 32)]
    noise += [rng.randbytes(size) for size in range(32)]

    def takes(device: int, packet: bytes) -> bool:
        """A link that proves its codebook may hold a packet back, and give no rows for it."""
        rows: list[range] = []
        taken = _accepts(lambda: rows.append(link.receiver(None).receive(device, packet)))
        return taken and (bool(rows[0]) or not link.proves_codebook)

    accepted = sum(takes(0, packet) for packet in noise)
    accepted += sum(_accepts(link.sender(0, None).receive, packet) for packet in noise) // 2
    require(accepted <= _MOST_ACCEPTED, f"it accepted {accepted} of {len(noise)} random packets")
    accepted = sum(takes(1, packet) for packet in own)
    require(
        accepted <= 1 + len(own) // 16,
        f"it accepted {accepted} of the {len(own)} packets of X as packets of Y",
    )


def _accepts(receive: Callable[..., object], *arguments: Any) -> bool:
    try:
        receive(*arguments)
    except ValueError:
        return False
    return True


@on(once)
def same_packets_in_c(subject: Subject, _: None) -> None:
    """Check that the link's sender in C, if it has one, gives the same packets as that in
    Python.
    """
    codec, readings = _codec(subject), _walks(1)[0].tolist()
    files = export(codec, 0).files
    if not shutil.which("cc"):
        raise Unsuitable("there is no C compiler called cc")
    with tempfile.TemporaryDirectory() as name:
        for file, text in files.items():
            Path(name, file).write_text(text, "ascii")
        sources = [file for file in files if file.endswith(".c")]
        _call(["cc", "-std=c99", *sources, "-o", "example"], name)
        printed = _call([str(Path(name, "example"))], name, "".join(f"{r}\n" for r in readings))
    sender = Sender(codec, 0)
    for reading in readings:
        sender.push(reading)
    sender.flush()
    expected = b"".join(packet_line("X", packet) for packet in sender.outbox()).decode()
    require(printed == expected, "the C and Python give different packets")


def _call(command: list[str], folder: str, text: str = "") -> str:
    done = subprocess.run(command, cwd=folder, input=text, capture_output=True, text=True)
    require(not done.returncode, f"{Path(command[0]).name} failed: {done.stderr.strip()}")
    return done.stdout


RULES = [
    *schemes.RULES,
    sound_on_a_bad_channel,
    sound_after_restarts,
    several_sources_and_outputs,
    refuses_stray_bytes,
    same_packets_in_c,
]
