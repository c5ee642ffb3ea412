"""Slepian-Wolf codes: symbols are sent as syndromes, and decoded with a context.

docs/methods/slepian-wolf.md explains the method, and docs/formats/slepian-wolf.md gives the bytes.
"""
