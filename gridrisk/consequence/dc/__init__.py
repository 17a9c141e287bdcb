"""Minimum load curtailment under DC flow."""
