"""Coding with feedback: coarse classes first, and finer ones only where f is still unknown.

A source's one-way classes are those that it would send with no feedback. A hierarchy is a series of
ever finer partitions of them, called levels. In each round the receiver marks some rows of a
source, and the source answers with those rows' classes at the next level.

`protocol` turns requests and answers into bytes, with `dialog`, `contexts` and `binary` below it.
`receiver` decides whom to ask. `fitting` designs the hierarchies by `search`, `moves` and
`simulation`.
"""
