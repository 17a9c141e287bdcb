"""The study file, and reading and validating everything, with all problems in one error."""
