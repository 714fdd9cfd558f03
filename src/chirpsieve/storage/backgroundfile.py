"""A background on disk: its tables as NumPy arrays, beside a JSON header.

Version 1 has no records of loud slides, and two causes of noise where version 2 has three.
"""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirpsieve.errors import InputError
from chirpsieve.network.background import TABLE_SIZES, Background, Tables, Times
from chirpsieve.network.loudest import VERDICTS, record_type
from chirpsieve.network.ranking import MASS_BINS
from chirpsieve.support.atomic import check_writable, replacing
from chirpsieve.support.locks import locked

FORMAT_VERSION = 2

_UNNAMED = {"rank": 1, "constants": "013e9c0d"}  # what a file that names neither was made with
_GENERATIONS = "present", "past"
_MAX_BYTES = 64 * 2**20

log = logging.getLogger(__name__)


class BackgroundFile:
    """The file that a search with some settings is told to use.

    One that another rank made is left as it is, and `path` is then a file beside it.
    """

    def __init__(self, named: Path, settings: Mapping[str, Any]) -> None:
        self.named, self._settings = named, settings
        self.path = successor(named, settings)
        if not (self._has_another_rank() if named.exists() else self.path.exists()):
            self.path = named

    def load(self) -> Background:
        """Return what the file holds, or a new background if there is no such file."""
        if not self.path.exists():
            return Background(self._settings)
        background = read_background(self.path)
        if unlike := differences(background.settings, self._settings):
            raise InputError(f"{self.path}: this background has other settings: {unlike}")
        return background

    def check(self) -> None:
        """Fail now, and not after hours of work, if it cannot be added to. Say where it is."""
        check_writable(self.path)
        with locked(self.path, briefly=True):
            self.load()
        self.announce()

    def announce(self) -> None:
        if self.path == self.named:
            return
        if self.path.exists():
            log.info("the background that goes on from %s is %s", self.named, self.path)
        else:
            text = "%s is for an earlier rank, and stays as it is; a new background begins in %s"
            log.warning(text, self.named, self.path)

    @contextmanager
    def updating(self, briefly: bool) -> Iterator[Background]:
        """Yield the background, and save it afterwards. No other job changes the file meanwhile."""
        with locked(self.path, briefly, patient=briefly):
            background = self.load()
            yield background
            save_background(self.path, background)

    def _has_another_rank(self) -> bool:
        with suppress(InputError):  # `load` reports that
            stored = read_background(self.named).settings
            return any(stored[name] != self._settings[name] for name in _UNNAMED)
        return False


def successor(path: Path, settings: Mapping[str, Any]) -> Path:
    """Return the name that a background takes when `path` has that of another rank."""
    method = f"rank{settings['rank']}-{settings['constants']}"
    return path.with_name(f"{path.stem}.{method}{path.suffix}")


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{name} was {stored.get(name)!s:.80}, and is now {value!s:.80}"
        for name, value in wanted.items()
        if stored.get(name) != value
    )


def save_background(path: Path, background: Background) -> None:
    header = {"v": FORMAT_VERSION, "settings": background.settings}
    header |= {"covered": background.covered, "vetoed": background.vetoed}
    arrays: dict[str, Any] = {
        f"{generation}.{name}": table
        for generation in _GENERATIONS
        for name, table in getattr(background, generation).items()
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), "u1"), **arrays)


def read_background(path: Path) -> Background:
    """Return the background in a file of any version, whatever made it."""
    try:
        return _read(path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: the background cannot be read: {error.strerror}") from None
    except Exception:  # zip, zlib and NumPy's header parser each have their own
        raise InputError(f"{path}: this is not a chirpsieve background, or it is damaged") from None


def _read(path: Path) -> Background:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        if sum(member.file_size for member in stored.zip.infolist()) > _MAX_BYTES:
            raise ValueError
        header = json.loads(stored["header"].tobytes())
        if header["v"] > FORMAT_VERSION:
            raise InputError(f"{path}: format version {header['v']} needs a newer chirpsieve")
        generations: dict[str, Tables] = {generation: {} for generation in _GENERATIONS}
        for member in set(stored.files) - {"header"}:
            (generation, name), table = member.split(".", 1), stored[member]
            if header["v"] == 1 and name.startswith("causes"):
                table = np.pad(table, (0, MASS_BINS))
            generations[generation][name] = _checked(name, table)
    covered, vetoed = _times(header["covered"]), _times(header.get("vetoed", {}))
    settings = _UNNAMED | header["settings"]
    return Background(settings, (generations["present"], generations["past"]), covered, vetoed)


def _checked(name: str, table: NDArray[Any]) -> NDArray[Any]:
    what, ifo, *searched = name.split(".")
    if what == "loudest":
        is_sound = table.ndim == 1 and table.dtype == record_type(len(searched))
        is_sound = is_sound and bool((table["verdict"] < len(VERDICTS)).all())
        numbers = np.r_[table["weight"], table["snr"].ravel(), np.abs(table["rank"])]
    else:
        table = numbers = table.astype(float)
        is_sound = table.shape == (TABLE_SIZES[what],)
    if not (
        is_sound and ifo in searched and np.isfinite(numbers).all() and (numbers > -1e-6).all()
    ):
        raise ValueError
    return table


def _times(stored: Mapping[str, Any]) -> Times:
    return {ifo: [(int(start), int(end)) for start, end in own] for ifo, own in stored.items()}
