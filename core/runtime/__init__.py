"""What all schemes share: the codebook, messages, requests, streaming and their checks."""
