"""A pandapower net compiled once into read-only arrays, and its protection zones."""
