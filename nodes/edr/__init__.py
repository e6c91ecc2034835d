"""Nodes that derive a breathing signal from the ECG or the accelerometer."""
