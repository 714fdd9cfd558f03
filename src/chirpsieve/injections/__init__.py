"""Simulated sources in recorded strain: read or draw them, add them, and see which are found."""
