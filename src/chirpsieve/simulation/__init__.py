"""Seeded noise, glitches and signals."""
