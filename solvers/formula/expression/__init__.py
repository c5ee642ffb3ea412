"""The tree of a formula, the tables of its operators, and its values on arrays of readings.

Start at `nodes`, `operations` and `reductions`. A cell is one entry of an array of values.
"""
