"""The built-in schemes, which decide what each source sends and how f is recovered."""
