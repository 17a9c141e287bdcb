"""Samplers, the parallel runner and the estimators. docs/sampling.md explains the method.

A *state* is a row of outage numbers, padded with -1, and is solved in one hour. In names, a `process` is a component
(one unit of an asset), an `effect` is a contingency (outages that take out the same equipment), an `incident` is a
failure event, and a `cut` is a cut set. A mixture's `parts` are its components, an `aim` is a kind of event that they
favour, and `thinned` means resampled. Names that end in `_us` are counted work, in microseconds.

"By state and demand" means an array with those axes, indexed by position. `hours` are rows of the time base, counted
from 0, and an hour's *stress* is `Grid.stress_mw`. A *quantity* is a named sum, such as "eens" or "load.lole", and its
*items* are its columns: the system, or each load, area or asset. A *slot* is one outage in one state. A *density* is
the probability of drawing a state, divided by its probability under plain sampling.
"""
