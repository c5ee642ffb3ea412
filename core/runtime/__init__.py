"""Use a stored codebook: encode, decode, answer requests, and run the ends of a link."""
