"""The mathematics of ewcg, as functions of arrays.

This package is private, and imports no other part of ewcg.
"""
