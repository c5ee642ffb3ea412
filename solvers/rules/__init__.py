"""Rules with memory: their trees, the programs that devices run, and the receiver's own part.

One principle covers gaps, starts and restarts: a missing reading could have been anything, and so
could all readings before the first row. A value is given where that does not matter.
"""
