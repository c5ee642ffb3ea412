"""Live mode: sources that are silent inside their intervals, and a receiver that moves them."""
