"""Arrays, files, logs, threads and processes. Nothing here knows about strain."""
