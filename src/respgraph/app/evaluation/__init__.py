"""Scoring graphs against recordings that have a reference."""
