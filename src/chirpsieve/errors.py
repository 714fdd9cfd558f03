"""The errors that users are meant to read."""


class InputError(ValueError):
    """A file, flag, setting or message is unusable. The text names the cause."""


def missing_extra(purpose: str, extra: str) -> InputError:
    """Return the error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the {extra} extra; in the source tree, run: pip install '.[{extra}]'"
    )
