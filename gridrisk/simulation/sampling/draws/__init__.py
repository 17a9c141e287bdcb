"""Where states are drawn from, and the weights that make that unbiased."""
