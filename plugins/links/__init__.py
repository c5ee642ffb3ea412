"""The built-in links, which decide when a device sends a packet and what it holds."""
