"""Coding with feedback: coarse classes first, and finer ones only where f is still open."""
