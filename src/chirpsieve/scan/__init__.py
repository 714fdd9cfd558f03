"""The fast, approximate matched filter. It only nominates templates and times."""
