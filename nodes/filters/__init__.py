"""Nodes that turn a signal into another signal."""
