"""The base classes that plugins implement, and the registry that finds plugins."""
