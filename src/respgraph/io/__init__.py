"""How bytes become signals, and back."""
