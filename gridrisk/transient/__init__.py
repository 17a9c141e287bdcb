"""Transient stability, from the machine table to its result tables."""
