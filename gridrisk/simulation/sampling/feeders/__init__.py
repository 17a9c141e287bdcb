"""Draws for what the sums of single outages leave within a feeder or a station: overlaps, and hourly congestion."""
