"""Colorings and bounds that come with a proof.

An edge is *hard* if its ends may share no color, and *soft* otherwise. A *class* is the set of
vertices that hold one color. The steps below run in order, until a coloring meets the bound.

- Reduce (`structure.py`): Merges vertices with equal separations to all others. Splits the graph
  into parts that are joined by hard edges throughout. For entropy, colors last the lightest
  vertices, up to 10⁻¹⁰ of a part's mass. This alone solves a complete multipartite graph of hard
  edges.
- Start (`proving.py`): DSATUR, a clique bound and a short local search.
- Relax (`relaxation.py`, `pricing.py`): Solves the linear relaxation by column generation. Up to
  30,000 classes are listed and priced from the list; more are priced by branch and bound. Each
  round gives a Lagrangian bound, so stopping early is safe.
- Branch on vertices (`branching.py`, `pruning.py`): Gives each vertex its b colors in turn, under
  two bounds on the entropy. It is the main method when over two thirds of the edges are soft, where
  the relaxation is weak. It gets a short try on other graphs with soft edges, and in `auto` on
  graphs of up to 16 vertices that enumeration does not cover.
- Filter (`closing.py`): Keeps as candidates the classes whose reduced cost is within the gap
  between the best coloring and the bound. This is reduced-cost fixing.
- Enumerate (`partition.py`): For entropy at b = 1, searches the partitions into candidate classes
  in which no vertex fits into a heavier class. It is the main method up to 16 colors, and gets a
  short try beyond.
- Cut (`closing.py`): For entropy with odd b, adds cuts on triples of vertices and filters again.
- Solve (`mip.py`): Solves a Pyomo model over the candidates from the best coloring so far, on
  short lists first. The answer is verified.

Pyomo is imported only for the last step.

The entropy given side information (`conditional.py`) takes the steps from Relax on, without the
branching on vertices, if all classes can be listed.

The fractional chromatic number.

This is the same relaxation with b = 1 and unit costs. `upper` is the weight of a fractional
coloring, and `lower` that of a fractional clique. `fraction` is set when both scale to whole
numbers and then agree exactly. That needs denominators of at most 10⁷, so on a large irregular
graph the ends can agree to ten digits with no fraction. Without `time_limit` the work is fixed. A
part of more than 1,000 vertices gets only the cheap ends: a clique or V/α, and DSATUR.
"""
