"""Bounds on a formula over boxes of readings.

`recipe` turns the tree into steps, each with a rule from `arithmetic`, `functions`, `choices` or
`wholes`, and runs them on `spans`. `tables` holds parts with one source exactly. Where a source
occurs twice, `slopes` and `subdivision` tighten the result. `encloser` puts it all together.
"""

VERSION = 1
"""The version of the rule that says which boxes are settled and which sources matter on the rest.

Stored `refine` answers decode only under the version that asked for them. Before changing any
bound, read "Versions of the bounds" in docs/expressions.md.
"""
