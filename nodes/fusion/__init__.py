"""Nodes that combine several estimates or signals."""
