"""The built-in plugins. They load by entry point, and import heavy solvers only when run."""
