"""The names of the columns that are read from a table of triggers, and of those that are added."""

from collections.abc import Collection, Iterable

from chirpsieve.sinks.columns import EVENT_COLUMNS, Column
from chirpsieve.support.textfiles import column_name

# Each quantity's names, without case or punctuation. The first that a table has is used.
_GIVEN = {
    "ifo": ("ifo", "detector", "instrument"),
    "gps": ("gps", "endtime", "gpstime", "time", "tc"),
    "end_time_ns": ("endtimens",),
    "gps_ns": ("gpsns",),
    "mass1": ("mass1", "m1"),
    "mass2": ("mass2", "m2"),
    "spin1z": ("spin1z", "s1z", "chi1"),
    "spin2z": ("spin2z", "s2z", "chi2"),
    **{f"spin{k}{axis}": (f"spin{k}{axis}", f"s{k}{axis}") for k in "12" for axis in "xy"},
    "f_low": ("flow", "flower"),
    "alpha6": ("alpha6",),  # f_low, by a custom that not every search keeps
    "approximant": ("approximant",),
    "snr": ("snr",),
    "template_id": ("templateid",),
    "template_hash": ("templatehash",),
    "thresholds": ("thresholds",),
}

PREFIX = "chirpsieve_"  # for those of our columns whose names the input has too
OURS: dict[str, Column] = {
    "verdict": EVENT_COLUMNS["verdict"],
    "reason": (str, lambda record: record.reason),
    "row": (int, lambda record: record.row),
    "explained_by": (int, lambda r: -1 if r.explained_by is None else r.explained_by),
    "offset_s": (float, lambda record: record.offset_s),
    "snr_disagrees": (bool, lambda record: record.snr_disagrees),
    **{k: own for k, own in EVENT_COLUMNS.items() if k not in ("seq", "folded", "precursors")},
}
# These only repeat the input, so they are added where it lacks them, and then belong to it.
_REPEATED = "ifo", "mass1", "mass2", "spin1z", "spin2z", "f_low", "approximant"


def meanings(names: Iterable[str]) -> dict[str, str]:
    """Return the name under which a table has each quantity.

    >>> meanings(["GPS time", "M1", "chi2", "end_time_ns"])
    {'gps': 'GPS time', 'mass1': 'M1'}
    """
    plain = {column_name(name): name for name in reversed(list(names))}
    if "chi1" not in plain:  # alone, chi2 is a chi-squared
        plain.pop("chi2", None)
    if "gps" in plain or "endtime" not in plain:
        plain.pop("endtimens", None)
    found = {key: next((plain[n] for n in own if n in plain), "") for key, own in _GIVEN.items()}
    return {key: name for key, name in found.items() if name}


def time_column(names: Iterable[str]) -> str | None:
    found = meanings(names)
    return found.get("gps") or found.get("gps_ns")


def added_columns(names: Collection[str]) -> dict[str, Column]:
    """Return our columns, under names that leave those of the input alone."""
    taken, known = set(map(column_name, names)), meanings(names)
    return {
        PREFIX + name if column_name(name) in taken else name: column
        for name, column in OURS.items()
        if not (name in _REPEATED and name in known)
    }


def added_before(names: Collection[str]) -> set[str]:
    """Return the columns that an earlier vetting has added, which a new one replaces."""
    ours = {PREFIX + n if PREFIX + n in names else n for n in OURS if n not in _REPEATED}
    is_vetted = ours <= set(names) and time_column(set(names) - ours)
    return ours if is_vetted else set()
