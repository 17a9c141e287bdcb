"""Samplers, the parallel runner and the estimators."""
