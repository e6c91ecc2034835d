"""Nodes that write or send streams."""
