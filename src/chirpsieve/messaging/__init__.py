"""The wire format, ZeroMQ sockets, the feed that sends strain, and the subscriber."""
