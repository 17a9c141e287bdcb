"""Estimates as tables, and the plain data of a result. Nothing here solves anything."""
