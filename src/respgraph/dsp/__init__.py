"""Array functions that more than one node needs."""
