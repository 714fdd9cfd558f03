"""Parsers for the values of options."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable

from chirpsieve.errors import InputError
from chirpsieve.stream.chunk import is_ifo
from chirpsieve.stream.gpstime import parse_time


def number(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        numerator, _, denominator = text.partition("/")
        try:
            value = float(numerator) / float(denominator or 1)
        except (ValueError, ZeroDivisionError):
            value = math.nan
        if not math.isfinite(value):
            raise ArgumentTypeError(f"{text!r} is not a number")
        if not low <= value <= high:
            limits = f"at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
            raise ArgumentTypeError(f"it must be {limits}, not {text}")
        return value

    return parse


def integer(low: float = 0, high: float = math.inf) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            value = int(text, 0) if text[:2] in ("0x", "0b") else int(text)
        except ValueError:
            raise ArgumentTypeError(f"{text!r} is not a whole number") from None
        number(low, high)(str(value))
        return value

    return parse


def several(item: Callable[[str], float]) -> Callable[[str], tuple[float, ...]]:
    return lambda text: tuple(item(part) for part in text.split(","))


def snr_range(text: str) -> tuple[float, float]:
    values = several(number(0.1))(text)
    if len(values) > 2 or values[0] > values[-1]:
        raise ArgumentTypeError(f"{text!r} is neither one SNR nor LOW,HIGH")
    return values[0], values[-1]


def mass_range(text: str) -> tuple[float, float]:
    values = several(number(0.01, 1e4))(text)
    if len(values) != 2 or values[0] > values[1]:
        raise ArgumentTypeError(f"{text!r} is not MIN,MAX")
    return values[0], values[1]


def masses(text: str) -> tuple[float, ...]:
    values = several(number())(text)
    if len(values) not in (2, 4):
        raise ArgumentTypeError(f"{text!r} is neither M1,M2 nor M1,M2,S1Z,S2Z")
    return values


def gps_time(text: str) -> int:
    try:
        return parse_time(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def detector(text: str) -> str:
    if not is_ifo(text):
        raise ArgumentTypeError(f"{text!r} is not a detector name like H1")
    return text.upper()


def detectors(text: str) -> tuple[str, ...]:
    names = [detector(name.strip()) for name in text.split(",")]
    if len(set(names)) < len(names):
        raise ArgumentTypeError(f"{text!r} names a detector twice")
    return tuple(sorted(names))
