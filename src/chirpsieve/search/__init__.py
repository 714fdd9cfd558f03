"""The matched filter: a cheap scan, an exact refinement, gating and clustering."""
