"""Chunks of strain, their order in time, and the gaps between them."""
