"""Sampling for grids that are largely radial: single outages are summed, and only the rest is drawn.

In a large grid something is nearly always down, but seldom two things that matter to one load. So each load's risk
from outages that strike it *alone* is summed exactly, whatever is down elsewhere. That sum is a control variate: a
sample counts only for what it differs by, which is through overlaps and congestion.
"""
