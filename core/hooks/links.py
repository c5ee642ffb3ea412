"""The base class of link plugins, which decide when a device sends a packet, and with which bytes.

A link sees each device's sources after the device has done its own part of the rule. Sources and
devices are known by their numbers, and a reading is the index of its value.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from ewcg.errors import Unsuitable
from ewcg.hooks.firmware import CSource
from ewcg.hooks.plugin import Plugin, title
from ewcg.hooks.schemes import Design, Scheme
from ewcg.model.function import Function
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.ends import LinkReceiver, LinkSender


class Link(Plugin):
    """Turns readings into packets at each device, and packets into intervals at the receiver.

    `reads` names the settings that it uses. A link without `has_rows` knows only the present
    readings, and its ends are told the time.
    """

    kind = "link"
    reads: ClassVar[tuple[str, ...]] = ()
    has_rows: ClassVar[bool] = True
    proves_codebook: ClassVar[bool] = False  # No other codebook's packet can make a row final.
    # If silence means no change: the rows within which a change is sent, its own included.
    delay_rows = 0
    silent_rows = 1  # The most rows between two packets of a device that works.

    def check(self, settings: Mapping[str, Any]) -> None:
        """Raise `Unsuitable` for settings that cannot work, before any time goes into a design."""

    @abstractmethod
    def design(self, task: "LinkTask") -> Design:
        """Return a `Design` whose model is all that the link's ends need, or raise `Unsuitable`.

        Set `feedback` if the receiver sends packets. Clear `needs_function` if every interval
        that the receiver gives lies within one class, so that the scheme can look f up.
        """

    @abstractmethod
    def load(self, setup: "LinkSetup", model: Mapping[str, Any]) -> None:
        """Read the stored model, so that `sender` and `receiver` can be called.

        Read every key, and raise `ValueError` if the model is invalid.
        """

    @abstractmethod
    def sender(self, device: int, heartbeat: float | None) -> LinkSender:
        """Return a new sender for a device.

        `heartbeat` is in seconds, and only for a link without rows.
        """

    @abstractmethod
    def receiver(self, heartbeat: float | None) -> LinkReceiver:
        """Return a new receiver for all devices. `heartbeat` must be the same as the senders'."""

    def firmware(self, device: int) -> Mapping[str, Any] | None:
        """Return the part of the model that is in a device's firmware.

        Return None if it cannot be separated.

        `design --keep` uses this to leave a device's firmware unchanged when the rest is
        redesigned.
        """
        return None

    def plain_packets(self, device: int, readings: IntArray) -> dict[str, int]:
        """Count a device's packets under each simpler rule that `run` is to show beside this link.

        `readings` has the shape (the device's sources, rows), with -1 for no reading.
        """
        return {}

    def export(self, device: int) -> CSource:
        """Return a device's sender in C, which must give the same packets as `sender`."""
        raise Unsuitable(f"{title(self)} has no sender in C")


class LinkSetup(ABC):
    """What a link is told about the problem, both when it designs and when it is loaded.

    Source k is called `names[k]`, and has `sizes[k]` value indices.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    overflow: tuple[bool, ...]  # Whether the first and the last index lie beyond the range.
    may_lack: tuple[bool, ...]  # Whether the problem lets the source be without a reading.
    defaults: Mapping[int, int]  # Under `present`, the index that says a source is left out.
    side: tuple[int, ...]  # The sources that the receiver holds.
    devices: tuple[tuple[int, ...], ...]  # Each device's sources.
    device_names: tuple[str, ...]
    classes: Mapping[int, Classes]  # The scheme's classes of each source of a device.
    scheme: Scheme | None  # The loaded scheme, if there is one function of all the sources.
    row_seconds: float | None  # The length of a row, if rows are matched by time.
    settings: Mapping[str, Any]
    fingerprint: bytes  # The codebook's, in `Link.load`.

    @property
    @abstractmethod
    def functions(self) -> Sequence[Function]:
        """The functions of all the sources that the receiver must settle, with their tolerances."""

    @abstractmethod
    def identity(self, device: int) -> bytes:
        """Return a digest of a device's name and of what its indices mean, and of nothing else."""


class LinkTask(LinkSetup):
    """A problem to design a link for."""

    rows: IntArray  # The design rows, or draws from the PMF: (sources, rows), -1 for no reading.
    row_numbers: IntArray  # The number of each of those rows, ascending.
    series: bool  # Whether the rows are a real series, and not independent draws.
    restricted: bool  # Whether the support lacks some combinations of readings.
    kept: Mapping[int, Mapping[str, Any]] = {}  # For some devices, an old `firmware` to use again.
    interchangeable: bool  # Whether any run of a class may be reported in place of another.

    @property
    @abstractmethod
    def seconds(self) -> float | None:
        """The seconds that are left of the time limit, or None if there is no limit."""
