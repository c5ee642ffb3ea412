"""Designing the labels of all sources together, without errors or with a few.

With the other sources' labels fixed, both costs are sums over the classes of one source. The exact
methods therefore list the partitions of all sources but one, and solve that one, of at most 16
vertices, by dynamic programming over subsets.

Without errors: `lossless.refine`.

It improves a decodable design, keeping each source's labels a coloring of a given graph. The
objective `colors` minimizes the product of the numbers of labels, then the rate.

- Every two classes of the start are fully joined, as with full support: None needed: all other
  colorings split these classes. Proven optimal: Yes, at any size.
- One source of up to 16 values, or two or three of up to about 7; more if their graphs are dense:
  Enumeration in order of a lower bound. Proven optimal: Yes, if the work allowed suffices.
- Up to a million cells: Local search on one source at a time, against the others' labels, with
  restarts. Proven optimal: No.
- Larger: The start is returned. Proven optimal: No.

With errors: `lossy.frontier`.

It returns the vertices of the lower convex hull of rate against error, from error 0 to rate 0.
Time-sharing between two neighboring vertices reaches the points between them. Each vertex minimizes
rate + slope·error for some slope.

- One source of up to 16 values, two of up to 8, or three of up to about 6; fewer with much side
  information: Enumeration at the slope of each edge, until no design lies below one. Exact: Yes.
- Up to 20,000 cells and 256 values per source: Moves, merges and restarts, one source at a time, at
  falling slopes and then at the slopes of the hull. Exact: No.
- Larger: The same on the classes of the lossless design. If those are still too many, neighboring
  values are binned first. Up to two million cells, the result is then polished on the values
  themselves. Exact: No.

Given a `budget`, the search spends most of its work on the edge that spans it, so the rest of that
hull is rougher. Binning assumes that neighboring values behave alike. If it does not shrink a very
large problem, the hull may hold little more than its two ends.

A value whose cells all have the least probability of any cell is taken to be unseen in the samples,
if such values have under 5 % of the mass. The search puts it in the class where it errs least,
whatever that does to the rate. The exact method takes the PMF as it is.
"""
