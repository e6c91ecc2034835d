"""Streams, the node base, graph loading and the scheduler. It knows nothing of ECG."""
