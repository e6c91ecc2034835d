"""Firmware, player and benches for hardware-in-the-loop tests."""
