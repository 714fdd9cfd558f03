"""The one-call Python interface, for notebooks and scripts."""
