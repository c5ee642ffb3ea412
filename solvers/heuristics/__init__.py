"""Colorings that come without a proof: greedy rules, local search and cheap bounds."""
