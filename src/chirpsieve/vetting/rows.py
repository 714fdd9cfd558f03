"""What a row of a table of triggers means: a detector, a time and a template."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.records.events import TemplateInfo
from chirpsieve.sources.segments import time_in_cell
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.hdf5files import as_text
from chirpsieve.support.textfiles import column_name, parse_number
from chirpsieve.templates.waveforms import (
    DEFAULT_APPROXIMANT,
    DEFAULT_F_LOW,
    MAX_F_LOW,
    MIN_F_LOW,
    Template,
)
from chirpsieve.vetting.banks import TriggerBank
from chirpsieve.vetting.columns import meanings
from chirpsieve.vetting.tables import TriggerTable

_PARAMETERS = "mass1", "mass2", "spin1z", "spin2z"


@dataclass(frozen=True)
class GivenTrigger:
    """As much of a row as could be read. If it has a `problem`, it cannot be judged."""

    row: int
    ifo: str = ""
    gps_ns: int = 0
    info: TemplateInfo = TemplateInfo(-1, math.nan, math.nan, math.nan, math.nan, "", math.nan)  # noqa: RUF009
    snr: float | None = None
    template: Template | None = None
    problem: str = ""


class TriggerRows:
    """Reads a table's rows. `ifo` serves if it names none, and the rest replace what it gives."""

    def __init__(
        self,
        table: TriggerTable,
        bank: TriggerBank | None,
        ifo: str | None,
        approximant: str | None = None,
        f_low: float | None = None,
    ) -> None:
        self.table, self._bank, self._ifo = table, bank, ifo
        self._approximant, self._f_low = approximant, f_low
        self._columns = {key: table.columns[own] for key, own in meanings(table.columns).items()}
        self._has_masses = self._columns.keys() >= {"mass1", "mass2"}
        if len(table):
            self._check_columns()

    def _check_columns(self) -> None:
        name, has = self.table.name, self._columns.keys()
        if not has & {"gps", "gps_ns"}:
            raise InputError(f"{name}: no column gives the time; name it gps or end_time")
        if "gps" in has and self._columns["gps"].dtype == np.float32:
            raise InputError(f"{name}: the times are in single precision, and lost their seconds")
        if "ifo" not in has and self._ifo is None:
            raise InputError(f"{name}: no column gives the detector; add ifo, or give --ifo")
        if not self._has_masses and not has & {"template_id", "template_hash"}:
            raise InputError(f"{name}: there are no columns mass1 and mass2, nor template_id")
        if not self._has_masses and self._bank is None:
            raise InputError(f"{name}: it has only its templates' ids, so give their --bank")

    def __len__(self) -> int:
        return len(self.table)

    def doubts(self) -> list[str]:
        """Return what had to be assumed, in words."""
        texts = []
        if self._has_masses and (absent := [n for n in _PARAMETERS if n not in self._columns]):
            texts.append(f"no column gives {' or '.join(absent)}, so zero is assumed")
        in_plane = (n for n in self._columns if re.fullmatch("spin[12][xy]", n))
        rows = range(len(self))
        if ignored := [n for n in in_plane if any(self._text(n, k).strip("+-0.,") for k in rows)]:
            texts.append(f"templates have aligned spins, so {', '.join(ignored)} is ignored")
        plain = list(map(column_name, self.table.columns))
        if twice := [
            n for n in meanings(self.table.columns).values() if plain.count(column_name(n)) > 1
        ]:
            texts.append(f"several columns have a name like {twice[0]}, and the first is used")
        if self._has_masses and self._bank:
            texts.append("it gives its templates' masses, so the bank is not used")
        return [f"{self.table.name}: {text}" for text in texts]

    def names_thresholds(self, identifier: str) -> bool:
        """Return whether these are our own events, which were judged by those thresholds."""
        return identifier in self.table.notes or (
            len(self) > 0 and self._text("thresholds", 0) == identifier
        )

    def __getitem__(self, row: int) -> GivenTrigger:
        known: dict[str, Any] = {"ifo": self._text("ifo", row).upper()}
        if "ifo" not in self._columns:
            known["ifo"] = self._ifo
        with suppress(InputError):  # it is only compared with ours
            known["snr"] = self._number("snr", row)
        if row in self.table.problems:
            return GivenTrigger(row, known["ifo"], problem=self.table.problems[row])
        try:
            known["gps_ns"] = self._time_ns(row)
            known["info"] = info = self._info(row)
            parameters = (info[name] for name in (*_PARAMETERS, "approximant", "f_low"))
            known["template"] = Template(*parameters)
            if not known["ifo"]:
                raise InputError("it names no detector")
        except InputError as error:
            known["problem"] = str(error)
        return GivenTrigger(row, **known)

    def _text(self, key: str, row: int) -> str:
        value = self._columns[key][row] if key in self._columns else None
        is_blank = value is None or (isinstance(value, float) and math.isnan(value))
        return "" if is_blank else as_text(value).strip()

    def _number(self, key: str, row: int, default: float | None = None) -> float:
        text = self._text(key, row)
        if key not in self._columns and default is not None:
            return default
        with suppress(ValueError):
            if math.isfinite(value := parse_number(text)):
                return value
        raise InputError(f"{key} must be a number, not {text!r:.40}")

    def _whole(self, key: str, row: int) -> int:
        try:
            return int(self._text(key, row).removesuffix(".0"))
        except ValueError:
            text = self._text(key, row)
            raise InputError(f"{key} must be a whole number, not {text!r:.40}") from None

    def _time_ns(self, row: int) -> int:
        if "gps" not in self._columns:
            return time_in_cell(format_gps(self._whole("gps_ns", row)))
        time_ns = time_in_cell(self._text("gps", row)[:60])
        if "end_time_ns" not in self._columns:
            return time_ns
        if time_ns % NS or not 0 <= (more_ns := self._whole("end_time_ns", row)) < NS:
            raise InputError("end_time must be whole seconds, and end_time_ns below a second")
        return time_ns + more_ns

    def _info(self, row: int) -> TemplateInfo:
        if self._has_masses:
            number = -1
            with suppress(InputError):  # it is only a label
                number = self._whole("template_id", row)
            parameters: Any = [self._number(name, row, 0.0) for name in _PARAMETERS]
            approximant, f_low = self._text("approximant", row), self._own_f_low(row)
        else:
            assert self._bank is not None
            if "template_id" in self._columns:
                number = self._whole("template_id", row)
            else:
                number = self._bank.row_of(self._whole("template_hash", row))
            if not 0 <= number < len(self._bank.entries):
                raise InputError(f"the bank has no template {number}")
            entry = self._bank.entries[number]
            parameters, approximant, f_low = entry.parameters, entry.approximant, entry.f_low
        mass1, mass2, spin1z, spin2z = parameters
        return TemplateInfo(
            number if 0 <= number < 2**63 else row,
            mass1,
            mass2,
            spin1z,
            spin2z,
            self._approximant or approximant or DEFAULT_APPROXIMANT,
            self._f_low or f_low or DEFAULT_F_LOW,
        )

    def _own_f_low(self, row: int) -> float:
        if self._text("f_low", row):
            return self._number("f_low", row)
        with suppress(InputError):
            if MIN_F_LOW <= (f_low := self._number("alpha6", row)) <= MAX_F_LOW:
                return f_low
        return 0.0
