"""Readers of recordings: one module a format, each with an instance of `format.Format`."""
