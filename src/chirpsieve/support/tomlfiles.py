"""Read TOML files into checked, immutable tables."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from chirpsieve.errors import InputError
from chirpsieve.support.textfiles import check_size, lines

MAX_LINES = 10**6  # tuned thresholds list their data files
MAX_BYTES = 64 * 2**20
MAX_DEPTH = 32


class Table(BaseModel):
    """A table of a TOML file: it is immutable, and unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the content of a TOML file, with its keys in lower case."""
    check_size(path, MAX_LINES, MAX_BYTES)
    text = "\n".join(line for _, line in lines(path))
    try:
        if re.search(rf"^[^=#\n.]*(\.[^=#\n.,]*){{{MAX_DEPTH},}}[=\]]", text, re.MULTILINE):
            raise RecursionError  # tomllib takes quadratic time over such a dotted key
        document = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from None
    return dict(_lower_keys(document, path))


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: this is nested more than {MAX_DEPTH} levels deep")


def _lower_keys(value: Any, path: Path, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise _too_deep(path)
    if isinstance(value, list):
        return [_lower_keys(item, path, depth + 1) for item in value]
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise InputError(f"{path}: {value!r} is not Unicode text; save the file as UTF-8")
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lower_keys(item, path, depth + 1) for key, item in value.items()}
    if len(lowered) < len(value):
        raise InputError(f"{path}: two keys differ only in letter case, among {', '.join(value)}")
    return lowered


def validated(
    model: type[Model], document: Mapping[str, Any], source: object, context: Any = None
) -> Model:
    """Return `document` as a `model`, or raise one message that names each wrong key."""
    try:
        return model.model_validate(document, context=context)
    except ValidationError as failure:
        problems = []
        for error in failure.errors():
            key = ".".join(map(str, error["loc"]))
            reason = error["msg"].removeprefix("Value error, ")
            if error["type"] == "extra_forbidden":
                problems.append(f"unknown key {key}")
            elif error["type"] == "missing":
                problems.append(f"{key} is missing")
            elif error["type"] == "value_error":
                problems.append(f"{key}: {reason}" if key else reason)
            else:
                problems.append(
                    f"{key}: {reason[0].lower()}{reason[1:]}, not {error['input']!r:.60}"
                )
        raise InputError(f"{source}: {'; '.join(problems)}") from None
