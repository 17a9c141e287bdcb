"""Families of synthetic grids whose indices are known without gridrisk, and the coverage of its intervals on them."""
