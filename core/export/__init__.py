"""A device's sender as C, in a folder that firmware projects can use as a library."""
