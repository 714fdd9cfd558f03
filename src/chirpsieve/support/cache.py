"""The folder for what can be made or fetched again."""

import os
from pathlib import Path


def cache_directory() -> Path:
    """Return where prepared banks, downloads and unfinished replays are kept."""
    if chosen := os.environ.get("CHIRPSIEVE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "chirpsieve"
