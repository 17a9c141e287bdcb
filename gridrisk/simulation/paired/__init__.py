"""Several variants of a study on common random numbers, and reweighting."""
