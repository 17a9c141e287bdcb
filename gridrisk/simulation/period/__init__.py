"""A period with a known start, sampled by *moments* (a time and the state then) or by whole *histories*."""
