"""Finding each source's classes from a formula, without listing its table.

A class is a set of a source's readings that are sent as one symbol, and a run is an interval of
readings in one class. The classes must settle f: one class of each source determines f, exactly or
within the tolerance. Start at `search`. `exact` and `merging` find classes for no tolerance.
`tolerant`, `slack` and `mixing` find the intervals, called windows, that a tolerance allows.
"""
