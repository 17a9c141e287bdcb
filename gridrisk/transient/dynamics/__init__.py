"""Transient stability with the classical machine model."""
