"""The four stages, and the scheme `coloring` that they make."""
