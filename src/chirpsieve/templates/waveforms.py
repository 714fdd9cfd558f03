"""Templates, and their waveforms from LALSimulation."""

import math
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from chirpsieve.errors import InputError
from chirpsieve.records.events import TemplateInfo
from chirpsieve.support.arrays import ComplexArray, FloatArray, fold

with warnings.catch_warnings():  # in a notebook, LAL warns of the redirection that ends here
    warnings.filterwarnings("ignore", "Wswiglal-redir-stdio")
    import lal
    import lalsimulation
lal.swig_redirect_standard_output_error(False)

DEFAULT_APPROXIMANT = "IMRPhenomD"
DEFAULT_F_LOW = 30.0
MIN_F_LOW = 5.0
MAX_F_LOW = 200.0
MAX_DURATION_S = 2000.0
SINGLE_CHIRPS = {"IMRPhenomD", "IMRPhenomXAS", "TaylorF2"}  # each frequency has one time
_MIN_BANDWIDTH_HZ = 4.0
_ALIASES = {"spatmplt": "TaylorF2"}  # PyCBC's name for it
_PHENOM_END = 0.2  # where merger-ringdown models stop, in units of 1 / total mass
_RUN_UP = 0.85  # time-domain waveforms start this far below f_low, to fade in
_TRIAL_S = 120
_trusted = {"IMRPhenomD", "IMRPhenomXAS", "IMRPhenomXPHM", "TaylorF2", "TaylorT1"}


@dataclass(frozen=True)
class Template:
    """An aligned-spin binary, with detector-frame masses in solar masses.

    `approximant` is a waveform model's name in LALSimulation, and `f_low` is in Hz.

    Examples
    --------
    >>> from chirpsieve import Template
    >>> neutron_stars = Template(1.4, 1.4, f_low=30)
    >>> round(neutron_stars.chirp_mass, 3), round(neutron_stars.duration_s)
    (1.219, 56)
    """

    mass1: float
    mass2: float
    spin1z: float = 0.0
    spin2z: float = 0.0
    approximant: str = DEFAULT_APPROXIMANT
    f_low: float = DEFAULT_F_LOW

    def __post_init__(self) -> None:
        for name in ("mass1", "mass2"):
            if not 0.05 <= (mass := getattr(self, name)) <= 1e4:
                raise InputError(f"{name} must be from 0.05 to 10000 solar masses, not {mass:g}")
        for name in ("spin1z", "spin2z"):
            if not -1 <= (spin := getattr(self, name)) <= 1:
                raise InputError(f"{name} must be from -1 to 1, not {spin:g}")
        if not MIN_F_LOW <= self.f_low <= MAX_F_LOW:
            raise InputError(
                f"f_low must be from {MIN_F_LOW:g} to {MAX_F_LOW:g} Hz, not {self.f_low:g}"
            )
        object.__setattr__(self, "approximant", canonical_approximant(self.approximant))
        if self.f_final < self.f_low + _MIN_BANDWIDTH_HZ:
            raise InputError(
                f"{self} ends at {self.f_final:.1f} Hz, too near to or below "
                f"f_low = {self.f_low:g} Hz; lower f_low or choose lighter masses"
            )
        if self.duration_s > MAX_DURATION_S:
            raise InputError(
                f"{self} lasts {self.duration_s:.0f} s from {self.f_low:g} Hz, and the limit "
                f"is {MAX_DURATION_S:.0f} s; raise f_low"
            )

    def __str__(self) -> str:
        return f"the {self.mass1:g}+{self.mass2:g} {self.approximant} template"

    @property
    def chirp_mass(self) -> float:
        return float((self.mass1 * self.mass2) ** 0.6 / (self.mass1 + self.mass2) ** 0.2)

    @property
    def f_final(self) -> float:
        """Where the waveform ends: for an inspiral alone, at the last stable orbit."""
        mass_s = float((self.mass1 + self.mass2) * lal.MTSUN_SI)
        if "Taylor" in self.approximant:
            return float(1 / (6**1.5 * math.pi * mass_s))
        return _PHENOM_END / mass_s

    @property
    def duration_s(self) -> float:
        """An upper bound on the time from `f_low` to coalescence."""
        masses = self.mass1 * lal.MSUN_SI, self.mass2 * lal.MSUN_SI
        chirp = lalsimulation.SimInspiralChirpTimeBound(
            self.f_low, *masses, self.spin1z, self.spin2z
        )
        return float(chirp + lalsimulation.SimInspiralMergeTimeBound(*masses))

    def describe(self, index: int) -> TemplateInfo:
        """Return the record that an event carries, for row `index` of the bank."""
        numbers = map(float, (self.mass1, self.mass2, self.spin1z, self.spin2z))
        mass1, mass2, spin1z, spin2z = numbers
        return TemplateInfo(
            index, mass1, mass2, spin1z, spin2z, self.approximant, float(self.f_low)
        )


_lal_level = threading.RLock()


@contextmanager
def quiet_lal() -> Iterator[None]:
    """Keep LAL from writing its errors to standard error as well as raising them."""
    with _lal_level:
        level = lal.GetDebugLevel()
        lal.ClobberDebugLevel(0)
        try:
            yield
        finally:
            lal.ClobberDebugLevel(level)


@cache
def _approximants() -> dict[str, tuple[str, int]]:
    known = {}
    with quiet_lal():  # some numbers have no name
        for number in range(lalsimulation.NumApproximants):
            if lalsimulation.SimInspiralImplementedFDApproximants(
                number
            ) or lalsimulation.SimInspiralImplementedTDApproximants(number):
                try:
                    name = lalsimulation.GetStringFromApproximant(number)
                except RuntimeError:
                    continue
                known[name.lower()] = (name, number)
    return known


def canonical_approximant(name: str) -> str:
    """Return LALSimulation's spelling of an approximant's name."""
    key = _ALIASES.get(name.lower(), name).lower()
    if key not in _approximants():
        raise InputError(
            f"LALSimulation has no approximant {name!r:.60}; try IMRPhenomD, TaylorF2 or TaylorT1"
        )
    return _approximants()[key][0]


def approximant_number(name: str) -> int:
    return _approximants()[name.lower()][1]


def is_trusted(approximant: str) -> bool:
    """Return whether a model is known to fail with an error, and not with a crash."""
    return approximant in _trusted


def spectrum(template: Template, span_s: float, f_high: float, f_from: float = 0) -> ComplexArray:
    """Return h(f) at multiples of 1 / `span_s` below `f_high`, zero below the template's `f_low`.

    The source is face-on and overhead at 1 Mpc, and coalesces at t = 0. For the approximants in
    `SINGLE_CHIRPS`, `f_from` leaves out the frequencies below it and changes no others.
    """
    if template.approximant not in _trusted:
        _try_in_child(template)
    count = math.ceil(f_high * span_s)
    number = approximant_number(template.approximant)
    if lalsimulation.SimInspiralImplementedFDApproximants(number):
        top_hz = min(f_high, template.f_final) if "Taylor" in template.approximant else f_high
        # By default, the Phenom models set the phase at the first frequency that is asked for.
        f_reference = template.f_low if f_from and "Phenom" in template.approximant else 0.0
        grid = (1 / span_s, f_from or template.f_low, top_hz, f_reference, None, number)
        values = _generate(lalsimulation.SimInspiralChooseFDWaveform, template, *grid).data.data
    else:
        values = _transformed(template, number, span_s, f_high)
    result = np.zeros(count, np.complex128)
    first, last = math.ceil(template.f_low * span_s), min(count, len(values))
    result[first:last] = values[first:last]
    if not np.isfinite(result).all() or not result.any():
        raise InputError(f"{template} has no power between {template.f_low:g} and {f_high:g} Hz")
    return result


def spectrum_at(template: Template, frequencies: FloatArray) -> ComplexArray:
    """Return what `spectrum` does at any rising frequencies, for one of the `SINGLE_CHIRPS`."""
    masses = template.mass1 * lal.MSUN_SI, template.mass2 * lal.MSUN_SI
    spins = 0.0, 0.0, template.spin1z, 0.0, 0.0, template.spin2z
    f_reference = template.f_low if "Phenom" in template.approximant else 0.0
    model = None, approximant_number(template.approximant), _sequence(frequencies)
    generate = lalsimulation.SimInspiralChooseFDWaveformSequence
    plus, _ = generate(0.0, *masses, *spins, f_reference, 1e6 * lal.PC_SI, 0.0, *model)
    return np.array(plus.data.data)


def phenomd_at(frequencies: FloatArray, binaries: FloatArray) -> ComplexArray:
    """Return IMRPhenomD at rising frequencies, for each row of (mass1, mass2, spin1z, spin2z)."""
    sequence = _sequence(frequencies)
    rest = 1e6 * lal.PC_SI, lal.CreateDict(), lalsimulation.NoNRT_V
    rows = (binaries * [lal.MSUN_SI, lal.MSUN_SI, 1, 1]).tolist()
    generate = lalsimulation.SimIMRPhenomDFrequencySequence
    return np.array([generate(sequence, 0, 0, *row, *rest).data.data for row in rows])


def phenomd_end_hz(binaries: FloatArray) -> FloatArray:
    return np.asarray(_PHENOM_END / (binaries[:, :2].sum(axis=1) * lal.MTSUN_SI))


def _sequence(values: FloatArray) -> Any:
    sequence = lal.CreateREAL8Vector(len(values))
    sequence.data = values
    return sequence


def _try_in_child(template: Template) -> None:
    """Some of LALSimulation's models crash instead of failing, as without their data files."""
    program = (
        f"from {__name__} import *; from {__name__} import _trusted; "
        f"_trusted.add({template.approximant!r}); "
        f"spectrum(Template(*{astuple(template.describe(0))[1:]!r}), 1, 1024)"
    )
    try:
        command = [sys.executable, "-c", program]
        crashed = subprocess.run(command, capture_output=True, timeout=_TRIAL_S).returncode < 0
    except subprocess.TimeoutExpired:
        raise InputError(f"LALSimulation takes over {_TRIAL_S} s for {template}") from None
    if crashed:
        raise InputError(
            f"LALSimulation crashes on {template}; the approximant may need data files in "
            "LAL_DATA_PATH, or may not cover these values"
        )
    _trusted.add(template.approximant)


def _transformed(template: Template, number: int, span_s: float, f_high: float) -> ComplexArray:
    """Return the spectrum of a time-domain waveform."""
    options = lal.CreateDict()
    if template.approximant == "TaylorT1":  # as in Babak et al. (2005): restricted, at 2PN
        lalsimulation.SimInspiralWaveformParamsInsertPNPhaseOrder(options, 4)
        lalsimulation.SimInspiralWaveformParamsInsertPNAmplitudeOrder(options, 0)
    rate = max(4096, 2 ** math.ceil(math.log2(2 * max(template.f_final, f_high))))
    grid = (1 / rate, _RUN_UP * template.f_low, 0.0, options, number)
    series = _generate(lalsimulation.SimInspiralChooseTDWaveform, template, *grid)
    strain = series.data.data.copy()
    fade = len(strain) // 5  # the run-up is a third of an inspiral's length
    strain[:fade] *= np.sin(np.pi / 2 * np.arange(fade) / fade) ** 2
    values = fft.rfft(fold(strain, round(span_s * rate)))[: math.ceil(f_high * span_s)] / rate
    delay = np.exp(-2j * np.pi * np.arange(len(values)) / span_s * float(series.epoch))
    return np.asarray(values * delay)


def _generate(generator: Callable[..., Any], template: Template, *grid: Any) -> Any:
    masses = template.mass1 * lal.MSUN_SI, template.mass2 * lal.MSUN_SI
    spins = 0.0, 0.0, template.spin1z, 0.0, 0.0, template.spin2z
    orbit = (0.0,) * 5  # inclination, phase, node, eccentricity, anomaly
    try:
        with quiet_lal():
            plus = generator(*masses, *spins, 1e6 * lal.PC_SI, *orbit, *grid)[0]
        if plus is None:
            raise RuntimeError("it returned nothing")
        return plus
    except RuntimeError as error:
        raise InputError(
            f"LALSimulation cannot generate {template} with spins {template.spin1z:g} and "
            f"{template.spin2z:g} from {template.f_low:g} Hz ({error}); the model may not "
            "cover these values, or may need data files in LAL_DATA_PATH"
        ) from None
