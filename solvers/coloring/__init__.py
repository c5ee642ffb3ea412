"""Colorings of graphs: with a proof, by heuristics, and for several sources together."""
