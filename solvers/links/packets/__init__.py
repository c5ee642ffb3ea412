"""Packets that decode alone. docs/packets.md specifies their bytes."""
