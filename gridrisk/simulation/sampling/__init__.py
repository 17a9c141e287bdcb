"""State sampling by one design: a part summed exactly, and one mixture for the rest. `design.py` puts them together."""
