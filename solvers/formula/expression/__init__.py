"""The tree of a formula, its values, and its bounds on boxes of readings."""
