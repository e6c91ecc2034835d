"""Nodes that find heartbeats, breaths and faults in a signal."""
