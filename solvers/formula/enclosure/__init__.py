"""Bounds on a formula over boxes of readings.

`recipe` turns the tree into steps, each with a rule from `arithmetic`, `functions`, `choices` or
`wholes`, and runs them on `spans`. `tables` holds parts with one source exactly. Where a source
occurs twice, `slopes` and `subdivision` tighten the result. `encloser` puts it all together.
"""
