"""From a problem to a codebook, and from rows to messages and back."""
