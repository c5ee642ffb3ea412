"""Packets that decode alone. docs/formats/packets.md specifies their bytes."""
