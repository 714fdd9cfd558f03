"""How a tuning campaign is run and judged. The defaults are those of Babak et al. (2005)."""

from dataclasses import dataclass

AUTOMATIC = "auto"
BINS = (8, 16, 20, 24, 32, 40, 50, 64, 86)
PERCENTILES = (1.0, 3.0, 5.0, 10.0, 20.0)


@dataclass(frozen=True)
class CampaignSettings:
    """What is injected, and which triggers count as found or as spurious."""

    seed: int = 0
    passes: int = 1
    segment_s: float = 16.0
    every: int = 5  # one injection in so many segments
    snr: tuple[float, float] = (13.0, 13.0)
    mismatch: float = 0.0  # templates are heavier than injections by this share
    least_match: float | None = None  # injections match their templates by this to one
    max_total_mass: float | None = None
    window_s: float = 0.005
    spurious_snr: float = 9.0
    avoid_snr: float | None = None  # nothing is injected beside an event as loud as this
    glitch_passes: int = 0
    precessing: tuple[float, float] | None = None  # total masses of every other injection
    bins: tuple[int, ...] = BINS
    percentiles: tuple[float, ...] = PERCENTILES
    chirp_mass_edges: tuple[float, ...] = ()  # between classes
    duration_edges_s: tuple[float, ...] = ()


@dataclass(frozen=True)
class Criteria:
    """What a good threshold is."""

    alpha: float = 0.01
    tail_cut: float = 0.05
    min_detection: float = 0.0
    rival_detection: float | None = None  # in place of min_detection, for the rival's test
    least_rival: float = 1.0  # a rival that fits worse than the template is no reason for a veto
    headroom: float | None = None  # no threshold is over this times the largest injection's value
    enforce: tuple[str, ...] = (AUTOMATIC,)  # for each class; the last serves the rest
