"""Codes that draw a random set for each reading, and send it at about its mutual information.

docs/methods/random-sets.md explains the method, and docs/formats/random-sets.md gives the bytes.
"""
