"""Bounds on a formula over boxes of readings, by interval arithmetic.

A box gives an interval of value indices for each source. It is settled if the bounds show that f is
constant on it, or that one value is within the tolerance of f all over it.

Start at `encloser`. `lowering` turns the tree into a `StepList`, whose steps work on `spans`. The
tables of operators give each step its rule, from `arithmetic`, `functions`, `choices`, `wholes`,
`groups` or `statistics`. `tables` bounds parts with one source exactly. Where a source occurs
twice, `slopes` and `subdivision` tighten the result. `matters` finds the sources that can still
help to settle a box.
"""

VERSION = 1
"""The version of the rule that says which boxes are settled and which sources matter on the rest.

Stored `refine` answers decode only under the version that asked for them. Before changing any
bound, read "Versions of the bounds" in docs/expressions.md.
"""
