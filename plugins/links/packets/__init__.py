"""The link `packets`: small packets that decode alone, over the classes of any one-way design."""

from collections.abc import Mapping
from typing import Any

from ewcg import CSource, Design, Link, LinkSetup, LinkTask, Option, Plugin, hookimpl
from ewcg.solvers.links.packets.check import MAX_CHECK_BYTES

from .design import check_settings, device_entry, fit_plans, unpack_plans
from .ends import PacketReceiver, PacketSender
from .firmware import packet_source


class Packets(Link):
    """Each device sends the class of every reading, in packets of a bounded size."""

    name = "packets"
    reads = ("packet_bytes", "packet_rows", "radio", "overhead")
    check_bytes = Option(
        1,
        "the size of a packet's check; each byte lets 256 times fewer damaged packets pass",
        minimum=1,
        maximum=MAX_CHECK_BYTES,
    )

    def check(self, settings: Mapping[str, Any]) -> None:
        check_settings(settings)

    def design(self, task: LinkTask) -> Design:
        return Design(fit_plans(task, self.check_bytes), needs_function=False)

    def load(self, setup: LinkSetup, model: Mapping[str, Any]) -> None:
        self._setup, self._plans = setup, unpack_plans(model, setup)
        self._model = model
        self.silent_rows = max(plan.code.rows for plan in self._plans)

    def sender(self, device: int, heartbeat: float | None) -> PacketSender:
        return PacketSender(self._plans[device], self._setup.row_seconds is not None)

    def receiver(self, heartbeat: float | None) -> PacketReceiver:
        return PacketReceiver(self._setup, self._plans)

    def firmware(self, device: int) -> Mapping[str, Any]:
        entry: Mapping[str, Any] = device_entry(self._model, device, self._setup)
        return entry

    def export(self, device: int) -> CSource:
        return packet_source(self._plans[device])


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Packets]
