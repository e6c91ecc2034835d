"""The monitor. What it runs and says is worked out here without Qt, and `window` shows it."""
