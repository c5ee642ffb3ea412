"""The protocols that decide when a device sends, and with which bytes."""
