"""Samples from lines of text, for files and serial ports alike. `parser.TextParser` is the way in."""
