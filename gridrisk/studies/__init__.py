"""One module for each question that is not a decision."""
