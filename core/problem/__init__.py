"""From what a user writes to the sources, the function and the table of a problem."""
