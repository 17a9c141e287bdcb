"""Fuzzy inference of wear, for whole fleets at once."""
