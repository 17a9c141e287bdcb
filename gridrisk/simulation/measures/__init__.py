"""From lost load to energy, duration, frequency, cost and attribution."""
