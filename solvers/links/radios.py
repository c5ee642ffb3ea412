"""The radios that a link can be designed for: their overhead, largest payload and airtime."""

from dataclasses import dataclass

LORAWAN_OVERHEAD = 13  # The header, address, counter, port and integrity code of a frame.
FAIR_AIRTIME, FAIR_DOWNLINKS = 30.0, 10  # A day, for each device, on The Things Network.
DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Radio:
    """A LoRaWAN data rate at 125 kHz, whose frames hold at most `payload` bytes of ours.

    `duty_cycle` is the share of the time for which the law lets a device send, if it sets one.
    """

    spreading_factor: int
    payload: int
    duty_cycle: float | None
    overhead: int = LORAWAN_OVERHEAD

    def airtime(self, frame_bytes: int) -> float:
        """Return the seconds that a frame of this size, overhead included, takes to send."""
        factor = self.spreading_factor
        block_bits = 4 * (factor - 2 * (factor >= 11))
        blocks = max(0, -(-(8 * frame_bytes - 4 * factor + 44) // block_bits))
        return (20.25 + 5 * blocks) * (1 << factor) / 125_000


RADIOS = {
    **{
        f"eu868-sf{factor}": Radio(factor, payload, 0.01)
        for factor, payload in ((7, 222), (8, 222), (9, 115), (10, 51), (11, 51), (12, 51))
    },
    **{
        f"us915-sf{factor}": Radio(factor, payload, None)
        for factor, payload in ((7, 222), (8, 125), (9, 53), (10, 11))
    },
}
