"""From inputs to the model that is simulated, and changes to that model."""
