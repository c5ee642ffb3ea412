"""Read graphs from files, and vertex masses from a list."""

from ewcg.formats.graph_files.reading import is_graph_file, read_graph, read_masses

__all__ = ["is_graph_file", "read_graph", "read_masses"]
