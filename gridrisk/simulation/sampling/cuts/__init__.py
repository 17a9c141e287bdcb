"""Where a grid's risk lies: its cuts, the search for them, and sampling from them."""
