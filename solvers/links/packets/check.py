"""The bytes at the start of a packet that show whether it is intact and from the right device."""

from dataclasses import dataclass

MAX_CHECK_BYTES = 4


def _crc_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1) ^ (0x12F if byte & 0x80 else 0)
    return byte


_CRC = [_crc_of(byte) for byte in range(256)]


@dataclass(frozen=True)
class PacketCheck:
    """A check of `size` bytes, which depends on a `key` of 32 bits.

    Each byte of a packet selects a permutation of the check's value, so a change to any one byte
    is always noticed. The permutations depend on the key and are not linear, so the checks of two
    keys agree on about one packet in 256 ** size, and never on all.

    With `crc`, it is the CRC-8 of older codebooks, and the key has 8 bits.
    """

    key: int
    size: int = 1
    crc: bool = False

    def of(self, body: bytes) -> bytes:
        """Return the check of the rest of a packet."""
        if self.crc:
            value = self.key
            for byte in body:
                value = _CRC[value ^ byte]
            return bytes([value])
        return bytes(_hash((self.key + place) % 2**32, body) for place in range(self.size))


def _hash(state: int, body: bytes) -> int:
    value = 0
    for byte in body + b"\0\0":
        state = ((state ^ state >> 16) * 0x2C1B3C6D + 1) & 0xFFFFFFFF
        value = ((value ^ byte) * (state >> 24 | 1) + (state >> 16)) & 255
        value ^= value >> 4
    return value
