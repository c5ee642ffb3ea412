"""Rules with memory: their expression trees, the programs of devices, and the receiver's part.

A rule is a function that may depend on earlier rows, as `rolling_mean` and `latch` do. One
principle covers gaps, starts and restarts: a missing reading could have had any value, and so could
all readings before the first row. A result is given only if it is the same for all such values.
"""
