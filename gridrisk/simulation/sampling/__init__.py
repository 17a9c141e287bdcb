"""State sampling: enumeration, the search for cuts, and importance sampling."""
