"""A rule: all that a codebook computes, divided among devices, schemes and the receiver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ewcg.errors import InputError, unknown
from ewcg.model.sources import Sources
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.rules.program import DeviceProgram

Outputs = Mapping[str, Enclosure]
"""What is known of each output on some rows, by its name."""


@dataclass(frozen=True)
class Device:
    """A device: the numbers of the sensors that it `reads`, and of the values that it `sends`."""

    name: str
    reads: tuple[int, ...]
    sends: tuple[int, ...]
    program: DeviceProgram | None = None  # With none, it sends its readings as they are.
    group: str = ""  # The key in `[devices]`, if that stands for a device for each member.


class Deriver:
    """Computes what one device sends from what it reads.

    This base class sends the readings as they are.
    """

    def derive(self, rows: IntArray, columns: Sequence[IntArray]) -> Sequence[IntArray]:
        """Return the indices to send, given the device's value indices `columns` on these `rows`.

        The rows ascend, and follow all rows of earlier calls.
        """
        return columns


class Combiner:
    """Computes the outputs at the receiver from the decoded parts.

    In this base class, the only part is f.
    """

    @property
    def next_row(self) -> int | None:
        """The row after those that it remembers, or None if it remembers none."""
        return None

    def combine(
        self, rows: IntArray, parts: Sequence[Enclosure], side: Mapping[int, IntArray]
    ) -> Outputs:
        """Return the outputs on these `rows`, given what is known of each part on them.

        The rows ascend, and follow all rows of earlier calls.

        `side` has the indices of the sent sources that the receiver holds, with -1 for none.
        """
        return {"f": parts[0]}

    def copy(self) -> "Combiner":
        """Return an independent copy that continues from the same memory of earlier rows."""
        return self

    def state(self) -> str:
        """Return the memory as text, for `restore`."""
        return ""

    def restore(self, state: str) -> None:
        """Replace the memory by one that `state` returned."""


@dataclass(frozen=True, eq=False)
class Rule:
    """Says what a codebook computes, and which steps the devices, schemes and receiver do.

    The `devices` read the `sources`, and compute from them the values that they send, `sent`. Each
    of the `parts` lists the sent values of one function without memory, which a scheme codes. The
    receiver computes the `outputs` from those functions. `held` has a `Device` for each source that
    the receiver holds as side information.
    """

    sources: Sources
    sent: Sources
    devices: tuple[Device, ...]
    held: tuple[Device, ...]
    parts: tuple[tuple[int, ...], ...]
    outputs: tuple[str, ...]

    @classmethod
    def plain(cls, sources: Sources) -> "Rule":
        """Return the rule of one function with no memory, in which each source is a device."""
        each = [Device(name, (k,), (k,)) for k, name in enumerate(sources.names)]
        devices, held = (tuple(each[k] for k in ks) for ks in (sources.senders, sources.side_axes))
        return Rule(sources, sources, devices, held, (tuple(range(len(each))),), ("f",))

    @property
    def remembers(self) -> bool:
        """Whether the receiver's own part of the rule depends on earlier rows."""
        return self.lookback != 0

    @property
    def lookback(self) -> int | None:
        """On how many earlier rows the receiver's part depends, or None if there is no limit."""
        return 0

    def deriver(self, device: Device, from_start: bool = True) -> Deriver:
        """Return the object that computes what a device sends, in the state that it has after a
        restart.

        Without `from_start`, the rows before its first are unknown, and not known to be missing.
        """
        return Deriver()

    def combiner(self, from_start: bool = True, assume_initial: bool = True) -> Combiner:
        """Return a new object that computes the outputs at the receiver from the decoded parts.

        With `from_start`, the rows before the first count as having no readings, and not as
        unknown. With `assume_initial`, each latch starts in its initial state.
        """
        return Combiner()

    def needs(self, output: str) -> tuple[int, ...]:
        """Return the positions of the sent sources that an output depends on."""
        return self.parts[0]

    def definition(self, axis: int) -> str:
        """Return text that defines the sent value `axis`, so that it can be compared between
        codebooks.
        """
        own = self.sent.alphabets[axis]
        return ascii((own.name, own.values))

    def device(self, name: str) -> int:
        """Return the number of the device with this name, or raise `InputError`."""
        if name in self.sources.side:
            raise InputError(
                f"{name} is side information: the receiver holds it, and it sends nothing"
            )
        if name not in self._numbers:
            for device in self.devices:
                if name in (self.sources.names[k] for k in device.reads):
                    raise InputError(f"{name} is a sensor of the device {device.name}. Name that")
            raise unknown("source", name, self._numbers)
        return self._numbers[name]

    def output(self, name: str | None) -> str:
        """Return the output's `name` after checking it.

        None stands for the only output, if there is one.
        """
        if name is None and self.outputs[1:]:
            raise InputError(
                f"there are several outputs: give `output=`, of {', '.join(self.outputs)}"
            )
        if name is not None and name not in self.outputs:
            raise unknown("output", name, self.outputs)
        return self.outputs[0] if name is None else name

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {device.name: number for number, device in enumerate(self.devices)}
