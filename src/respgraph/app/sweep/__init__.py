"""Scoring every combination of some parameters' values, and choosing one."""
