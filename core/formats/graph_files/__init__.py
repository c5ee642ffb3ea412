"""Read graphs from DIMACS files, GraphML and edge lists, and vertex masses from a list."""

from ewcg.formats.graph_files.reading import read_graph, read_masses

__all__ = ["read_graph", "read_masses"]
