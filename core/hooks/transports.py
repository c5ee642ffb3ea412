"""The base class of transport plugins, which carry packets between the devices and the gateway."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from ewcg.hooks.plugin import Plugin


@dataclass(frozen=True)
class TransportSetup:
    """Where one end connects, and as whom. `devices` holds the network's ids of the devices."""

    address: str
    devices: tuple[str, ...]  # A device's end has its own id. An end that only publishes has none.
    is_gateway: bool
    topic: str = "ewcg"
    application: str | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    client_id: str | None = None
    durable: bool = False  # Ask the server to hold each packet until `acknowledge`.
    lifetime: float = 60.0  # The seconds after which a packet for a device should be dropped.
    will: tuple[str, bytes] | None = None  # What the server publishes once this end is gone.


@dataclass(frozen=True)
class TransportEvent:
    """Something that happened on the network. docs/plugins.md describes each kind."""

    kind: Literal["up", "down", "packet", "frame", "join", "junk", "accepted", "denied"]
    device: str = ""
    data: bytes = b""
    reason: str = ""  # A sentence for the user. It must never hold a secret.
    time: float | None = None  # When the network received the packet, in seconds since 1970.
    counter: int | None = None  # The network's count of the device's frames.
    port: int | None = None  # The port of the frame, on a network that has ports.


class Transport(Plugin):
    """One end's connection to a network. All of its methods are called from one thread."""

    kind = "transport"
    reads: ClassVar[tuple[str, ...]] = ()  # The optional fields that it uses, and perhaps "port".
    needs: ClassVar[tuple[str, ...]] = ()  # "broker" or "server", if the address is not a folder.
    publishes: ClassVar[bool] = False  # Whether `publish` and the setup's `will` work.

    @abstractmethod
    def open(self, setup: TransportSetup) -> None:
        """Check the setup, or raise `InputError`. Connecting may be left to `poll`."""

    @abstractmethod
    def poll(self, seconds: float) -> list[TransportEvent]:
        """Return the events since the last call, waiting up to about `seconds` if there are none.

        It also reconnects if the connection was lost.
        """

    @abstractmethod
    def send(self, event: TransportEvent) -> bool:
        """Send a "packet" event to or from its device, and say whether it was sent.

        Never queue it.
        """

    def acknowledge(self) -> None:
        """Tell the server that all packets so far are stored, if the setup is `durable`."""

    def publish(self, topic: str, payload: bytes, retain: bool) -> bool:
        """Publish one of the gateway's results, and say whether it left."""
        return False

    def close(self) -> None:
        """End the connection in such a way that the server publishes the will."""
