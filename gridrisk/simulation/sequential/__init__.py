"""Chronological simulation of whole years."""
