"""Decide from their names which channel is the strain, its state vector, and its detector.

Where the names leave a choice, the user is asked to make it.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from chirpsieve.errors import InputError
from chirpsieve.sources.strainfile import DEFAULT_STATE_MASK, Selection

_NOT_STRAIN = re.compile("MASK|STATE|DQ|ODC|FLAG", re.IGNORECASE)
_STRAIN = re.compile("STRAIN|HOFT|HREC|:h_", re.IGNORECASE)
_STATE = re.compile("STATE_?VECTOR|DQMASK", re.IGNORECASE)
_PREFIX = re.compile(r"([A-Za-z]\d)(:|$)")  # any detector may be named so
_DETECTOR = re.compile(r"(?<![A-Z0-9])([GHIKLV][12]|E[0-3])(?![A-Z0-9])", re.IGNORECASE)
_OBSERVATORY = re.compile(r"[A-Z]-([A-Z]\d)[_-]")  # the field's convention for file names


class OtherDetectorError(InputError):
    """A file is sound, but not from the detector that was asked for."""


class SelectionError(InputError):
    """A file is sound, but has nothing that the options ask for."""


class AmbiguityError(SelectionError):
    """There are several channels or detectors, and only the user can choose."""


def is_strain(name: str) -> bool:
    return bool(_STRAIN.search(name)) and not _NOT_STRAIN.search(name)


def detector_in(label: str) -> str | None:
    """Return the detector that a channel's or a file's name mentions, if there is just one."""
    if named := _PREFIX.match(label) or _OBSERVATORY.match(label):
        return named[1].upper()
    found = {name.upper() for name in _DETECTOR.findall(label)}
    return found.pop() if len(found) == 1 else None


def detector_of(path: Path, selection: Selection, *labels: str) -> str:
    """Return the detector that a file's labels name, or else its name, or else the option."""
    if named := next(filter(None, map(detector_in, (*labels, path.name))), None):
        relabelled = selection.relabel and not any(map(detector_in, labels))
        return selection.ifo if relabelled and selection.ifo else selected(path, named, selection)
    if selection.ifo is None:
        raise InputError(f"{path}: the file does not name one detector; give --ifo")
    return selection.ifo


def selected(path: Path, ifo: str, selection: Selection) -> str:
    """Return `ifo`, unless another detector was asked for."""
    if selection.ifo not in (None, ifo.upper()):
        raise OtherDetectorError(
            f"{path}: this is from {ifo}, but the chosen ifo is {selection.ifo}"
        )
    return ifo


def choose_channel(path: Path, names: Sequence[str], selection: Selection) -> str:
    """Return the strain channel, or say what there is to choose from."""
    own = [
        name
        for name in names
        if selection.ifo is None or detector_in(name) in (None, selection.ifo)
    ]
    if names and not own:
        selected(path, detector_in(names[0]) or "", selection)
    if selection.channel is not None:
        matches = _named(selection.channel, own) or _named(selection.channel, names)
        if not matches:
            raise SelectionError(
                f"{path}: there is no channel {selection.channel}; it has {_listing(names)}"
            )
    else:
        matches = list(filter(is_strain, own)) or [n for n in own if not _NOT_STRAIN.search(n)]
    if len(matches) != 1:
        raise (AmbiguityError if matches else SelectionError)(
            f"{path}: choose the strain channel with --channel; "
            f"there are {_listing(matches or names)}"
        )
    return matches[0]


def choose_state(path: Path, names: Sequence[str], strain: str, selection: Selection) -> str:
    """Return the state vector that goes with a strain channel, or no text if there is none."""
    if not selection.state_mask:
        return ""
    own = [name for name in names if detector_in(name) in (None, detector_in(strain))]
    if selection.state_channel is None:
        matches = _most_alike(strain, [name for name in own if _STATE.search(name)])
    elif not (matches := _named(selection.state_channel, own)):
        raise SelectionError(
            f"{path}: there is no state channel {selection.state_channel}; it has {_listing(names)}"
        )
    if len(matches) > 1:
        raise AmbiguityError(
            f"{path}: choose the state vector with --state-channel; there are {_listing(matches)}"
        )
    return matches[0] if matches else ""


def refuse_options(path: Path, selection: Selection, *, has_channels: bool, state: str) -> None:
    """Refuse the options that this file would make no use of."""
    given = {"--channel": selection.channel, "--state-channel": selection.state_channel}
    for option, value in given.items():
        if value is not None and not has_channels:
            raise InputError(f"{path}: {option} cannot apply, because this file names no channels")
    if selection.state_mask not in (0, DEFAULT_STATE_MASK) and not state:
        raise SelectionError(f"{path}: --state-mask cannot apply, because this has no state vector")


def _named(wanted: str, names: Sequence[str]) -> list[str]:
    """A name may be given in any case, and without its detector."""
    wanted = wanted.lower()
    return [name for name in names if wanted in (name.lower(), name.lower().partition(":")[2])]


def _most_alike(strain: str, states: list[str]) -> list[str]:
    """Each calibration has its own state vector: DCS-..._C01 goes with DCS-..._C01."""

    def likeness(state: str) -> tuple[int, bool]:
        suffix = _STATE.split(state)[-1]
        return len(suffix) if strain.endswith(suffix) else -1, _system(state) == _system(strain)

    best = max(map(likeness, states), default=None)
    return [state for state in states if likeness(state) == best]


def _system(name: str) -> str:
    return name.partition("-")[0]


def _listing(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "") or "none"
