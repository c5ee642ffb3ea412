"""Measurements and limits: `run`, `bounds`, `tradeoff` and `reproduce`."""
