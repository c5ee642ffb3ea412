"""Designing the labels of all sources together, without errors or with a few.

A *design* gives each vertex of each source a label, which the source sends in its place. A *cell*
is one combination of all sources' values that can occur.

With the other sources' labels fixed, rate and error are sums over the classes of one source. The
exact methods therefore list the partitions of all sources but one, and solve that one, of at most
16 vertices, by dynamic programming over subsets.

Without errors: `lossless.refine`.

It improves a decodable design, keeping each source's labels a coloring of a given graph. The
objective `colors` minimizes the product of the numbers of labels, then the rate.

| Problem                            | Method                            | Proven optimal       |
|------------------------------------|-----------------------------------|----------------------|
| Every two classes of the start are | None is needed, since every other | Yes, at any size     |
| fully joined, as with full support | coloring splits these classes     |                      |
|------------------------------------|-----------------------------------|----------------------|
| One source of up to 16 values, or  | Enumeration in the order of a     | Yes, if the work     |
| two or three of up to about 7, or  | lower bound                       | allowed is enough    |
| more if their graphs are dense     |                                   |                      |
|------------------------------------|-----------------------------------|----------------------|
| Up to a million cells              | Local search on one source at a   | No                   |
|                                    | time, with restarts               |                      |
|------------------------------------|-----------------------------------|----------------------|
| Larger                             | The start is returned             | No                   |

With errors: `lossy.frontier`.

It returns the vertices of the lower convex hull of rate against error, from error 0 to rate 0.
Time-sharing between two neighboring vertices reaches the points between them. Each vertex minimizes
rate + slope·error for some slope.

| Problem                            | Method                                       | Exact |
|------------------------------------|----------------------------------------------|-------|
| One source of up to 16 values, two | Enumeration at the slope of each edge of the | Yes   |
| of up to 8 or three of up to about | hull, until no design lies below an edge     |       |
| 6, or fewer with much side         |                                              |       |
| information                        |                                              |       |
|------------------------------------|----------------------------------------------|-------|
| Up to 20,000 cells and 256 values  | Moves, merges and restarts on one source at  | No    |
| per source                         | a time, at falling slopes and then at the    |       |
|                                    | slopes of the hull                           |       |
|------------------------------------|----------------------------------------------|-------|
| Larger                             | The same on the classes of the lossless      | No    |
|                                    | design, with neighboring values binned if    |       |
|                                    | those are still too many. Up to two million  |       |
|                                    | cells, a last search runs on the values      |       |

Given a `budget`, the search spends most of its work on the edge that spans it, so the rest of that
hull is rougher. Binning assumes that neighboring values behave alike. If it does not shrink a very
large problem, the hull may hold little more than its two ends.

A value whose cells all have the least probability of any cell is taken to be unseen in the samples,
if such values have under 5 % of the mass. The search puts it in the class where it errs least,
whatever that does to the rate. The exact method takes the PMF as it is.
"""
