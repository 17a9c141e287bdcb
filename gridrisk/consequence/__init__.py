"""What a state of the grid costs: curtailment, restoration, AC limits, loss of synchronism."""
