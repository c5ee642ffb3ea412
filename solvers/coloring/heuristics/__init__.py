"""Colorings that come without a proof: greedy rules, local search and cheap bounds.

The search.

Vertices with the same separations from all others are merged first, which loses nothing. The search
starts from DSATUR's coloring and keeps the best that it meets.

- Entropy: Heaviest set first, by tabu search. Then simulated annealing: a vertex moves to another
  class, and the members that conflict with it move to the heaviest classes that admit them.
- Colors, b = 1: Two methods take turns to remove one more color: evictions at a price that rises
  for each vertex, and tabu search on the conflicts with crossover of two colorings. Large dense
  graphs are also built class by class.
- Colors, b > 1: An ordinary coloring is widened to b colors, and evictions take colors away.
- b ≥ 16: Before the above, a search with a b from 4 to 8, whose colors are copied.

The bound.

With s(u, v) the separation, 0 for no edge and for u = v, and K any set of vertices, let

    I(K) = Σ over u in K of p(u)·log₂( p(K) / Σ over v in K of p(v)·(1 − s(u, v)/b) ).

- Entropy: log₂ b plus the larger of I(all vertices) and the sum of I(K) over a greedy partition
  into cliques.
- Colors: The largest of: b + the largest separation; b × the size of a greedy clique of edges with
  separation b; and (m·b)² / Σ (b − s(u, v)) over the ordered pairs of a greedy clique of m
  vertices.
"""
