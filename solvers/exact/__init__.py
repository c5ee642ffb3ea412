"""Colorings and bounds that come with a proof."""
