"""Designing the labels of all sources together, without errors or with a few."""
