"""From nominees to events: the exact matched filter, gating and clustering."""
