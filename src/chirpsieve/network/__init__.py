"""From several detectors' events to candidates. Nothing here does I/O or reads a clock."""
