"""Slepian-Wolf codes: symbols are sent as syndromes and decoded with a context."""
