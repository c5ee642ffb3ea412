"""The link `deadline`: a device sends only changes, within a set number of rows, and heartbeats."""

from collections.abc import Mapping, Sequence
from typing import Any

from ewcg import (
    CSource,
    Design,
    InputError,
    Link,
    LinkReceiver,
    LinkSender,
    LinkSetup,
    LinkTask,
    Plugin,
    hookimpl,
)
from ewcg.solvers.links.deadline.asking import AskingReceiver
from ewcg.solvers.links.deadline.receiver import DeadlineReceiver
from ewcg.solvers.links.deadline.sender import DeadlineSender
from ewcg.solvers.links.deadline.wire import long_size

from .firmware import deadline_source
from .stored import unpack_plan, unpack_pool


class Deadline(Link):
    """Each device sends a change within a deadline, and is otherwise silent until a heartbeat."""

    name = "deadline"
    reads = ("deadline", "heartbeat", "copies", "live", "packet_bytes", "radio", "overhead")
    proves_codebook = True

    def check(self, settings: Mapping[str, Any]) -> None:
        from .design import check_settings

        check_settings(settings)

    def design(self, task: LinkTask) -> Design:
        from .design import design_link  # The design needs Numba, and the two ends do not.

        return design_link(task)

    def load(self, setup: LinkSetup, model: Mapping[str, Any]) -> None:
        pairs = zip(model["devices"], range(len(setup.devices)), strict=True)
        self._setup, self._plans = setup, [unpack_plan(entry, setup, d) for entry, d in pairs]
        self._pools = [unpack_pool(entry, setup) for entry in model["pools"]]
        self._entries: list[Mapping[str, Any]] = model["devices"]
        self.delay_rows = max((plan.deadline for plan in self._plans), default=1)
        self.silent_rows = self.delay_rows + max((p.heartbeat for p in self._plans), default=0)

    def sender(self, device: int, heartbeat: float | None) -> LinkSender:
        return _CheckedSender(self._plans[device])

    def receiver(self, heartbeat: float | None) -> LinkReceiver:
        setup, plans = self._setup, self._plans
        if any(plan.listens for plan in plans):
            return AskingReceiver(setup.sizes, setup.devices, plans, setup.functions, self._pools)
        return DeadlineReceiver(setup.sizes, setup.devices, plans)

    def firmware(self, device: int) -> Mapping[str, Any]:
        return self._entries[device]

    def export(self, device: int) -> CSource:
        return deadline_source(self._plans[device])


class _CheckedSender(DeadlineSender):
    """A sender that raises `InputError` for a row number that a packet cannot hold."""

    def push(self, row: int, readings: Sequence[int]) -> None:
        if row < 0 or (row >> 32 and long_size(row) > min(self._plan.packet_bytes, 13)):
            raise InputError(
                f"a link with a deadline cannot send row {row:,}: rows count from 0, or with "
                "`time` from 1970, and their number must fit in a packet"
            )
        super().push(row, readings)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Deadline]
