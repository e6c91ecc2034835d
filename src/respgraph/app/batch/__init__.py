"""Running one graph over many inputs, in parallel."""
