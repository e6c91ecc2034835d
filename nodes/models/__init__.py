"""Fitted coefficients, stored as plain JSON."""
