"""The data that describes a problem: its sources, its function, its table and its graphs."""
