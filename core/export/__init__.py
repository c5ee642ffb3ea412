"""A source's encoder as C."""
