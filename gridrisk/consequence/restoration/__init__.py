"""How operators restore supply through ties, on any grid and under any flow."""
