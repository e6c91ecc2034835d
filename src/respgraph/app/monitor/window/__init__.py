"""The monitor's window, in Qt. `main` puts the other modules together."""
