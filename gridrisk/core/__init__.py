"""What every layer shares: errors, notes, the index catalogue, profiles, units, array types, compilation."""
