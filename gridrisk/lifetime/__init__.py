"""Life laws, fits, accelerated tests, block diagrams and Markov chains."""
