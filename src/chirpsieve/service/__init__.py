"""The daemon, and what keeps it running and observable."""
