"""Lossless codes for one stream of symbols."""
