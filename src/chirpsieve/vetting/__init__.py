"""Judge another search's triggers by our vetoes."""
