"""Classes of readings from the formula alone, such that every box of them is settled."""
