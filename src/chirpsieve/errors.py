"""The errors that users are meant to read."""


class InputError(ValueError):
    """A file, flag, setting or message is unusable. The text names the cause."""
