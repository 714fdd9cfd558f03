"""The errors that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, flag, setting or message is unusable. The text names the cause."""


def missing_extra(purpose: str, extra: str) -> InputError:
    """Return the error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the {extra} extra; in the source tree, run: pip install '.[{extra}]'"
    )


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of a setting or a file before any `InputError` that it causes."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


class TransientError(InputError):
    """The cause may pass by itself, as a busy port does, so a restart is worth trying."""
