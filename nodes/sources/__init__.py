"""Nodes that bring signals in: files, serial ports and the simulated subject."""
