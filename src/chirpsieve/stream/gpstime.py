"""Times as people write them: decimal GPS seconds, and UTC."""

from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation

from chirpsieve.errors import InputError
from chirpsieve.stream.chunk import MAX_GPS_NS, MIN_GPS_NS, NS

_UNITS_S = {"yr": 365.25 * 86400, "d": 86400, "h": 3600, "min": 60}


def format_duration(seconds: float) -> str:
    """Return a length of time to two or three digits, in the unit that suits it.

    >>> format_duration(59), format_duration(3000), format_duration(1e6)
    ('59 s', '50 min', '12 d')
    """
    unit, size = next(((u, s) for u, s in _UNITS_S.items() if seconds >= 2 * s), ("s", 1))
    return f"{seconds / size:.{1 if seconds < 9.95 * size else 0}f} {unit}"


def format_gps(gps_ns: int, digits: int = 9) -> str:
    """Return a time in decimal seconds, without passing through a float."""
    return f"{Decimal(gps_ns).scaleb(-9):.{digits}f}"


def format_utc(gps_ns: int) -> str:
    """Return a time as UTC, to the millisecond."""
    import lal

    seconds, milliseconds = divmod((gps_ns + 500_000) // 1_000_000, 1000)
    year, month, day, hour, minute, second = lal.GPSToUTC(seconds)[:6]
    return f"{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milliseconds:03}"


def format_iso(gps_ns: int) -> str:
    return f"{format_utc(gps_ns).replace(' ', 'T')}Z"


def gps_ns_of(unix_s: float) -> int:
    """Return the GPS time that a system's clock stands for.

    >>> gps_ns_of(1442224245.5)
    1126259462500000000
    """
    return _gps_ns(datetime.fromtimestamp(unix_s, UTC))


def parse_time(text: str) -> int:
    """Return the GPS nanoseconds of a time in GPS seconds or in ISO 8601 (UTC by default)."""
    try:
        seconds = Decimal(text)
    except InvalidOperation:
        return _parse_utc(text)
    if not seconds.is_finite() or not MIN_GPS_NS // NS <= seconds < MAX_GPS_NS // NS:
        raise InputError(f"{text!r} is outside the range of GPS seconds")
    return round(seconds.scaleb(9))


def _parse_utc(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.strip().removesuffix("UTC").strip())
    except ValueError:
        raise InputError(
            f"{text!r} is neither GPS seconds nor a UTC time like 2015-09-14T09:50:45"
        ) from None
    if not 1981 <= moment.year <= 2047:
        raise InputError(f"{text!r} is outside the years 1981 to 2047")
    return _gps_ns(moment.astimezone(UTC) if moment.tzinfo else moment)


def _gps_ns(moment: datetime) -> int:
    import lal

    return int(lal.UTCToGPS(moment.timetuple())) * NS + moment.microsecond * 1000
