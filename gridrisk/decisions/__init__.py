"""From indices to decisions: comparisons, outlooks and replacement plans."""
