"""Live mode: a source is silent while its reading stays in an interval that the receiver can
set.
"""
