"""Comparison, outlook and the replacement plan."""
