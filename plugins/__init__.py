"""The built-in plugins. They are found by entry point, and import their solvers only when run."""
