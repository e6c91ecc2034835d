"""Nodes that turn breathing signals into rates."""
