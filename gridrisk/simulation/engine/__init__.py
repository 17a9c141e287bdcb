"""Running batches, adding them up, and turning the sums into estimates."""
