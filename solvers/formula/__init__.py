"""Formulas: their values, their bounds on boxes of readings, and the classes that they allow."""
