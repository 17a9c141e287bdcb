"""The part of the risk that is summed exactly, and so needs no samples.

In a large grid something is nearly always down, but seldom two things that matter to one load. So the risk of each
outage by itself is summed, whatever is down elsewhere. That sum is a control variate: a sample counts only for what it
differs by. This is unbiased on any grid, and a poor fit costs only precision.
"""
