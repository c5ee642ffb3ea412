"""Show results as text, tables and pictures."""
