"""Where events go: the publisher, the journal and tables."""
