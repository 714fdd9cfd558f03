"""Where the detectors are, and how the sources that one of them sees look in the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import lal
import numpy as np
from scipy.spatial.transform import Rotation

from chirpsieve.constants import FollowUp
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import ComplexArray, FloatArray

MAX_DETECTORS = 4

_NO_OBSERVATORIES = {"C1": "a prototype at Caltech", "U1": "which has no place"}
_DRAWN = 64  # times as many sources as are needed, to choose those from


def check_network(ifos: Sequence[str]) -> None:
    """Refuse detectors that cannot be searched together."""
    if len(ifos) > MAX_DETECTORS:
        raise InputError(
            f"a network has at most {MAX_DETECTORS} detectors, not {len(ifos)}: {', '.join(ifos)}"
        )
    for ifo in ifos if len(ifos) > 1 else ():
        site(ifo)


def doubtful_sites(ifos: Sequence[str]) -> str:
    """Say which of a network's names LAL gives to something other than an observatory."""
    texts = []
    for ifo in ifos if len(ifos) > 1 else ():
        is_bar = site(ifo).type != lal.LALDETECTORTYPE_IFODIFF
        if kind := "a resonant bar" if is_bar else _NO_OBSERVATORIES.get(ifo):
            texts.append(f"{ifo} is {site(ifo).frDetector.name}, {kind}")
    if not texts:
        return ""
    return (
        f"in LAL, {' and '.join(texts)}, so signals are looked for at the wrong delays and phases. "
        "Use LAL's name for the site: LIGO India is I1"
    )


def site(ifo: str) -> lal.Detector:
    known = lal.cached_detector_by_prefix
    if ifo not in known:
        raise InputError(f"LAL does not know where {ifo} is; it knows {', '.join(sorted(known))}")
    return known[ifo]


def patterns(ifo: str, frames: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a detector's plus and cross patterns, and its delays from the Earth's centre.

    `frames` is (sources, 3, 3): the two axes of polarisation and the direction to the source, fixed
    to the Earth.
    """
    detector, (x, y, towards) = site(ifo), frames.transpose(1, 0, 2)
    tensor = np.asarray(detector.response, float)
    # The detector's tensor, contracted with those of the polarisations.
    plus = np.sum(x @ tensor * x - y @ tensor * y, axis=1)
    cross = 2 * np.sum(x @ tensor * y, axis=1)
    return plus, cross, -(towards @ detector.location) / lal.C_SI


def responses(
    ifo: str, frames: FloatArray, cos_inclinations: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Return each source's complex amplitude in a detector, and its delay.

    The amplitude is one for a binary that is overhead and face-on.

    >>> detector = site("H1")
    >>> _, axes = np.linalg.eigh(detector.response)  # the arms, with the vertical between them
    >>> amplitudes, delays_s = responses("H1", axes.T[None, [2, 0, 1]], np.ones(1))
    >>> round(float(abs(amplitudes[0])), 3), round(float(abs(delays_s[0])), 3)
    (1.0, 0.021)
    """
    plus, cross, delays_s = patterns(ifo, frames)
    amplitudes = plus * (1 + cos_inclinations**2) / 2 - 1j * cross * cos_inclinations
    return np.asarray(amplitudes, complex), delays_s


@dataclass(frozen=True, eq=False)
class Sources:
    """Sources as often as one detector sees them."""

    ratios: ComplexArray  # (others, sources): of the amplitude there to that here
    delays_s: FloatArray  # (others, sources)


@cache
def sources_seen_by(ifo: str, others: tuple[str, ...]) -> Sources:
    """Draw sources evenly in volume, so that a direction counts by the cube of its amplitude."""
    rng, count = np.random.default_rng(0), FollowUp.SOURCES * len(others)
    frames = Rotation.from_quat(rng.standard_normal((_DRAWN * count, 4))).as_matrix()
    cosines = rng.uniform(-1, 1, len(frames))
    own, own_delays_s = responses(ifo, frames, cosines)
    volume = np.cumsum(np.abs(own) ** 3)
    chosen = np.searchsorted(volume, (np.arange(count) + 0.5) / count * volume[-1])
    seen = [responses(other, frames[chosen], cosines[chosen]) for other in others]
    return Sources(
        np.array([amplitudes / own[chosen] for amplitudes, _ in seen]),
        np.array([delays_s - own_delays_s[chosen] for _, delays_s in seen]),
    )
