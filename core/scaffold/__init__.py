"""A new plugin package, written from the templates in this folder."""
