"""The sections of the study file, one module each."""
