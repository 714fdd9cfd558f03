"""From playground data to thresholds."""
