"""Where strain comes from: files, directories of frames, and remote services."""
