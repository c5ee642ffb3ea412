"""Colorings that come without a proof: greedy rules, local search and cheap bounds.

The search.

Vertices with the same separations from all others are merged first, which loses nothing. The search
starts from DSATUR's coloring and keeps the best that it meets.

- Entropy: Heaviest set first, by tabu search. Then simulated annealing: a vertex moves to another
  class, and the members that object move to the heaviest classes that admit them.
- Colors, b = 1: Two methods take turns to do with one color fewer: evictions at a price that rises
  for each vertex, and tabu search on the conflicts with crossover of two colorings. Large dense
  graphs are also built class by class.
- Colors, b > 1: An ordinary coloring is widened to b colors, and evictions take colors away.
- b ≥ 16: Before the above, a search with a b from 4 to 8, whose colors are copied.
"""
