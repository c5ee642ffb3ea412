"""The built-in colorers, which color a graph."""
