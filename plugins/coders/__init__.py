"""The built-in coders, which turn the symbols of one source into bytes."""
