"""A run as tables."""
