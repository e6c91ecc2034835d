"""The live monitor. `session`, its parts and `readout` know nothing of Qt."""
