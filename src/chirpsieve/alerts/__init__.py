"""What observers take for a source: alerts with their sky maps, as files and on their services."""
