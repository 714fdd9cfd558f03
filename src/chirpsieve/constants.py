"""The constants that change a result, each with its reason.

These are the choices: thresholds, windows, budgets and priors. What follows from a data structure,
a filter's design or a format, such as the size of a tile, stays with its code. A background records
their `digest`, since counts made under other choices do not describe this search.
"""

import hashlib
import math


class Conditioning:
    """The running PSD, and when it is given up."""

    MIN_SEGMENTS = 6  # of 4 s, overlapping by half: the fewest whose mean is usable
    MAX_SEGMENTS = 64  # about two minutes: a longer memory would not follow the detector
    SMOOTHED_SAMPLES = 300  # segments times bins that go into each point of the continuum
    TRANSIENT_WIDTHS = (17, 65, 257)  # in bins, each 2^n + 1: a transient may be narrow or broad
    TRANSIENT_SIGMAS = 4.5  # of excess power, from which part of a segment is left out
    OUTLIER = 12.0  # times the mean: one bin in 160,000 of Gaussian noise
    LINE_PROBABILITY = 3e-4  # that a bin of the continuum is taken for a line, and not smoothed
    UPDATE_S = 8  # between whiteners; half as long while the PSD is young
    SETTLE_S = 2.5  # after a gap, until the whitener has cancelled the lines
    FADE_IN_S = 0.5  # after a gap, so that the whitener meets no step
    EDGE_S = 1.0  # of white data after that, before a coalescence can be believed
    STALE_S = 600  # a PSD that is older says nothing about the detector
    MAX_HELD_S = 128  # of strain that waits for the first PSD, to bound the memory


class Level:
    """The variance that whitening leaves, and the lines that the PSD does not know yet."""

    MEMORY_S = 32  # shorter than the PSD's, so that it follows a drift sooner
    PRIOR_S = 2  # the PSD's own claim, a variance of one, weighs as much as this
    CLIP = 6.0  # times the mean: louder pixels are taken for part of a transient
    TRANSIENT_SIGMAS = 4.0  # and so are frames that lie this far above the median
    VERY_LOUD = 100.0  # times the mean: after that the whitener rings, too faintly to clip,
    RINGING_S = 4  # for this long
    CHANGE_S = 3  # for this long the broadband level must be off by
    CHANGE_FACTOR = 2.0  # this much, in power, before the PSD is abandoned
    LINE_S = 6  # longer than the whitener rings, or an inspiral stays within one hertz
    LINE_POWER = 6.0  # times the mean: noise does not stay above this
    STEADY = 4.0  # the most that a line's power varies
    # What counts as harm, for a steady line and for any other lasting excess:
    ADDED_VARIANCE = 0.25, 3.0  # of an inspiral's SNR
    ADDED_ENERGY = 500.0, 2000.0  # in a second; from 5,000 on, everything would be gated


class Filtered:
    """How a band that was filtered away is told from a detector's own spectrum."""

    NO_NOISE = 1e-54  # a PSD, in 1/Hz; the best detector that is planned has 40,000 times this
    DEPTH_DB = 10.0  # below what the rest of the spectrum leads one to expect
    EDGE_DB = 3.0  # such a band begins where the power has halved
    HIGH_EDGE_DB = 6.0  # little SNR lies at the top, so more attenuation is harmless there
    HIGHEST_WALL_HZ = 300  # the seismic wall lies below this
    LOWEST_KNEE_HZ = 80  # a lower knee is the wall's own, and no low-pass filter's
    SHELF_HZ = 200  # scattered light can make a shelf up to here, which ends like a knee,
    SHELF_DB = 30.0  # but is not this high
    STEEPEST_DB = 6.0  # in an octave: no floor falls faster above the shelf, nor rises faster


class Compression:
    """What a prepared bank leaves out. The scan lowers its thresholds to make up for it."""

    KEPT_ENERGY = 0.997  # of a template, in its tiles: the rest is spread over far more of them
    COARSE_LOSS = 0.01  # of a coarse filter's energy, likewise
    FAMILY_OVERLAP = 0.93  # with less, noise would trigger a family more often than it is worth
    FAMILY_REACH_S = 0.035  # how far apart two templates of a family may put one merger
    FEW = 32  # templates: a coarse bank would cost so few more than it saves


class Scan:
    """Which peaks the approximate filter nominates. Work is counted, so that replays agree."""

    MIN_COVERAGE = 0.25  # of a template's power; with less on valid data, it is not searched
    NOISE_SIGMAS = 2.0  # of the noise that an approximation does not share with the exact filter
    COARSE_SIGMAS = 2.5  # likewise for a coarse filter, whose loss is the largest
    LEAKAGE = 0.003  # the error in a norm that slicing causes
    NOISE_POWER = 9  # an SNR squared; where a template's usual peak is higher, it is ringing
    # How many templates get each pass in a second, and the least and the most share of the bank:
    FINE_BUDGET = 32_768, 1 / 4, 1.0
    UPSAMPLED_BUDGET = 4096, 1 / 32, 0.192
    LEAST_STRIDE_S = 0.25  # noise is uneven, so a shorter stride gets the budgets of this
    SMALL_BANK = 192  # so many templates can always have both passes,
    LEAST_BUDGET = 32  # and so many in each group of families


class Refinement:
    """Which nominees get the exact filter, so that a glitch cannot crowd out a signal."""

    BUDGET = 1500  # seconds of template for each second of data
    OVERHEAD_S = 8  # a refinement's fixed cost, in seconds of template
    DURATION_CLASSES_S = (1.0, 4.0, 16.0)  # these take turns, since a glitch favours short ones
    LOUDEST = 3  # of a cell and class are refined, besides the most prominent
    QUIET_SNR = 5.3  # below this, Gaussian noise gives a dense bank nominees all the time
    SCAN_ERROR = 1.01, 0.1  # the exact SNR is at most the scan's times the first, plus the second
    REACH_S = 0.005  # the scan's time is good to this, so the peak is looked for no further
    CUT_MARGIN = 0.15  # in SNR: what cutting the template's tail can add


class Rivals:
    """When the best glitch model explains a trigger better than its template does.

    Each cut-off is the higher, the more is lost if a signal is taken for a glitch. The first and
    the last are on the rival's SNR over the template's, and the two between on `rival_ratio`. The
    veto's own cut-off on that is tuned, so it is in the thresholds file: 1.008 or more for a bank.
    """

    CLEAR_CHIRP = 0.9  # below this, a trigger survives a gate that it lies just after
    WARNING = 0.95  # and gives a warning, though the end of a glitch may be still to come
    SHORT_GLITCH = 1.0  # above this, a vetoed trigger need not wait for an inspiral's merger
    GATE = 1.12  # and its transient is gated; rivals beat precessing signals by up to 1.1

    CLEAR_SNR = 8.0  # a clear chirp is also too loud for noise
    LEAST_SHARE = 0.5  # of a trigger's SNR; a glitch that explains less is only a bystander
    SHARE_POWER = 1 / 3  # a rival that leaves some of that SNR unexplained counts for less
    BROAD_GBW = 4.0  # there are more narrow rivals than broad ones, so those beyond this lose
    HANDICAP = 3.0  # so much SNR squared for each factor e in gbw
    BAND_HZ = 20, 512  # where glitches imitate templates
    F0_HZ = 10.0, 600.0  # a shape may peak a little outside that band
    GBW = 0.25, 512.0  # from the broadest blip to a sine-Gaussian of quality factor 32
    XI2_BAND_HZ = 1.0  # xi-squared then weighs the SNR within about half a second of its peak


class Clustering:
    """When a better trigger explains another, so that one cause gives one event."""

    WINDOW_S = 0.1  # templates that fit one merger put it within this of each other
    MOMENT = 1 / 32, 4, 2  # s a step; a glitch's core lasts so many, with so many more each side
    CLEARLY_LOUDER = 1.1  # a vetoed trigger must be this much louder to outrank an accepted one
    SAME_MOMENT = 0.4  # a trigger that draws this share of its SNR from a moment belongs to it
    ECHO_SNR = 0.5  # a smaller part from another signal is chance
    TRANSIENT_SNR = 8.0  # Gaussian noise does not reach it, so this marks a transient,
    TRANSIENT_S = 1.5  # which may reach this far from its loudest moment
    SURPLUS_SIGMAS = 3.0  # more SNR from an interval than a signal would draw is a transient's,
    MOST_SHARE = 0.5  # if that has less of the template's power, so the rest can speak for itself


class Precursors:
    """When an earlier trigger is only a piece of a loud inspiral."""

    LOUD_SNR = 12.0  # a quieter signal rings no other template above threshold
    QUIET_S = 8.0  # precursors come ever faster, so this long a pause means no inspiral
    SHORTEST_S = 2.0  # with no longer template, there is no inspiral to wait for
    MUCH = 1 / 3  # an inspiral that gives a trigger this share of its SNR is its cause
    LEAST_GBW = 100.0  # a piece of an inspiral is nearly a tone, so a broader rival is none
    MAX_KEPT = 100  # triggers wait at once, to bound the memory


class Gating:
    """Where a loud transient begins and ends, and whether it is a signal."""

    CELL_S = 1 / 16  # excess power is summed over this, which is about as long as a blip
    EXPLAINED = 0.25  # of a transient's energy; a trigger with less is not its cause
    QUIET_SIGMAS = 4.0  # a cell with less excess power may be noise,
    QUIET_CELLS = 2  # and so many of those end a transient
    LEAD_CELLS = 4  # how far before its first loud cell a transient can start
    LONGEST_S = 3.0  # a longer transient is judged in parts, so that events do not wait for it,
    GROWTH = 1.2  # unless its second half has this much more energy, as an inspiral's has
    RINGING = 0.02  # of the loudest cell's energy; what follows below this is the whitener's,
    RINGING_S = 2  # for this long
    REMAINS = 1.5  # times the quiet level is enough to open a transient where a glitch was fitted
    REMAINS_S = 1  # a gate leaves some of a glitch for this long after it
    REMNANT = 0.5  # a trigger with this share of its SNR from such remains is vetoed
    FITTED_S = 0.5  # of a gate, and as much again after it, give the ringing to subtract
    GATED_WEIGHT = 0.05  # a glitch may outlast its gate, so what follows has the last word


class JointFit:
    """Which glitches are fitted together with a signal, and subtracted."""

    GLITCH_SNR = 8.0  # a quieter one harms no signal much, and may be noise
    RIVAL_RATIO = 1.03  # below this, a vetoed trigger may well be a signal, and is left as it is
    REACH_S = 0.35  # on each side of a glitch, for its further parts and for a merger
    LONGEST_S = 1.5  # a longer transient leaves its ringing no room in the fit, and is gated
    LEAST_SNR = 6.0  # of a shape: noise seldom has one so loud within a second
    LEAST_CHIRP_SNR = 5.0  # taking noise for a chirp does no harm
    CLEARLY_LOUDER = 1.05  # a shape must beat the chirps by this, since those are so few
    MOST_PARTS = 16  # what is left after so many is gated
    REFITS = 2, 4, 8  # with so many parts, and after each chirp, all are fitted again
    LEFTOVER = 0.08  # of a glitch's SNR may be left above that, and look like a chirp
    CORE = 0.1  # that lies in the cells where a shape has this share of its loudest one's energy
    NOTED_SHARE = 0.01  # a template with less of its power on such data does not count as cleaned
    REFITTED_SNR = 10.0  # a fit may have taken some of a signal this loud, so it is made again
    CHIRPS = 48  # of equal masses,
    CHIRP_MASSES = 7.0, 120.0  # between these: no shape takes much of a lighter signal


class Population:
    """The sources as they are detected, unless the user gives others. It is broad on purpose."""

    # How many there are for each unit of the logarithm of the chirp mass, in the detectors' frame.
    # It has the humps of the mergers found so far, near 9 and 40, and more neutron stars than they.
    CHIRP_MASSES = 0.7, 1.0, 1.5, 2.5, 5, 8, 11, 16, 25, 35, 60, 100, 200
    DENSITIES = 0.02, 0.15, 0.15, 0.03, 0.05, 0.25, 0.25, 0.15, 0.3, 0.5, 0.4, 0.1, 0.02
    RATIO_SLOPE = 2  # most binaries have like masses: their ratio's density rises as this power
    SPIN = 0.05, 0.25  # the mean and the standard deviation, along the orbit's axis
    ODD_SHARE = 0.25  # of the ratios and of the spins are spread evenly instead,
    LEAST_RATIO, MOST_SPIN = 0.1, 0.9  # within these
    HEAVIEST_STAR, STAR_SPIN = 3.0, 0.05  # neutron stars in binaries spin slowly


class Weights:
    """What share of the signals a template stands for, and what follows from that."""

    SOURCES = 4  # of the population are drawn for each template,
    MOST_SOURCES = 200_000  # up to so many
    TALLIED = 96  # of the nearest templates are matched with a source,
    COMPARED = 768  # and so many with an anchor's
    SOURCE_MATCH = 0.9  # a source that no template matches so well is not this bank's
    LEANING = 1.0  # a template's count of sources is smoothed as if it had so many more
    EVEN_SHARE = 0.25  # of the signals are taken to be of any template, so that none is ruled out
    NEIGHBOURS = 48  # the most templates that a likelihood is summed over,
    NEIGHBOUR_MATCH = 0.7  # if they match the anchor's so well
    ANCHOR_ODDS = 900.0  # a peak is followed if its weight times exp(SNR² / 2) is this large,
    LEAST_SNR = 5.0  # down to here; so any bank gives about as many such peaks
    SCAN_SIGMAS = 1.0  # the scan's margin for those; if it misses one, a neighbour has it too
    CLEAR_S = 1.0  # such a peak that is nearer to a trigger is taken to have the same cause


class FollowUp:
    """How one detector's event, the anchor, is followed in the others and in time slides."""

    ANCHORS_PER_S = 4  # in each detector; only a low threshold or a loud glitch gives more events
    LEAST_ANCHORS = 2  # in a stride, so that a short one has room for a signal beside a glitch
    LOUD_SNR = 10.0  # an accepted event this loud is always followed, and always listed
    SLIDES_PER_S = 8  # a step is longer than a coincidence window, and than the SNR's correlation
    SLID_S = 256  # of the other detectors' past, over which their noise is much the same
    NEAREST_SLIDE_S = 1  # a signal still rings in its own template a little way off
    SLACK_S = 0.002  # beyond the light's travel time, for the errors of timing
    LATE_S = (
        136  # an anchor is followed again if a detector's data come within this, warm-up and all
    )
    KEPT_SLIDES = 96  # of an event: the loudest, and a sample that stands for the rest
    QUIET_SLIDES = 32  # likewise of a quiet anchor, of which only the loudest slides matter
    LOUDER = 0.1  # a quiet anchor gives way to a follower that is an anchor, and this much louder
    GIVEN_WAY = -50.0  # its log coherence then, which no rate of any use can reach
    ANCHOR_REACH_S = 0.012  # how far from an anchor its neighbours may peak
    NODES = 64  # pairs of a template and a time are followed: the likeliest, in whole vectors
    RESOLVED_ANCHOR = 8.0  # a louder one is too narrow for the bank and for the samples
    MOST_GAIN = 4.0  # in SNR squared, that a neighbour can have over an event
    NEIGHBOUR_SNR = 8.0  # an accepted event this loud is subtracted from the data of one beside it
    CONTRIBUTING_SNR = 3.5  # a quieter peak's time says little, so a candidate does not list it
    GRID_LOSS = 0.2  # in SNR: what such a peak can lose between the samples
    DOUBTED_SNR = 4.2  # a quieter one is Gaussian noise or a signal, even where glitches abound
    VETTED_SNR = 5.0  # and below this, no veto tells much of which it is
    BUDGET = 100  # seconds of template for the vetoes of an anchor's slides,
    LEAST_VETTED = 4  # but at least so many slides
    SOURCES = 1024  # for each other detector, in the mean over the sky and the orientation
    RESOLVED_SNR = 6.0  # a louder peak is too narrow for so few sources, or for calibration
    WORST_FIT = -9.0  # for each detector; so a loud peak counts even where no source fits


class Loudness:
    """When the noise around a peak is louder than the PSD says, so that its SNR counts for less."""

    # In steps of 1/8 s from a follower's peak. The short one sees a rise that has only just begun.
    WINDOWS = (-4, -3, -2, -1, 1), (1,)
    CLIP = 6.0  # times the usual power: a louder sample may be a signal's, and counts as this
    LOG_ODDS = -4.0  # before the evidence, so that Gaussian noise is all but never rescaled


class Rank:
    """The model of signals and of noise. It only orders candidates: their rates are measured."""

    SIGNALS_HZ = 1 / (5 * 86400)  # about the catalogue's rate of signals
    SIGNAL_SNR = 8.0  # above this SNR,
    SIGNAL_RANGE_MPC = 140.0  # in a detector of this range
    LOG_VOLUMES = -6.0, 2.0  # limits relative to that, lest an odd PSD decide the rank
    LIGHTEST = 0.04  # the chirp mass at which the first bin starts, below that of any template
    BIN_WIDTH = 0.35  # in the logarithm of the chirp mass: each bin has its own rates of glitches
    PRIOR_GLITCHES = 1.0  # in each bin, as if so many had been seen,
    PRIOR_MIMICS = 1e-4  # and so many that no test tells from a signal,
    PRIOR_S = 1000.0  # in this time, so that a young background expects some
    GLITCH_SNR = 6.0  # their rates are counted from here,
    GLITCH_SLOPE = 1  # and the number of glitches above an SNR falls as this power of it
    WINDOW_S = 0.05  # a follower's glitch within this would be found,
    WINDOW_PEAKS = 3.0  # and Gaussian noise has so many independent peaks there
    GENERATION_S = 7 * 86400  # a daemon's background holds one to two of these, as noise changes
    ROUNDS = 40  # the most, of learning the noise from a whole run, each with the last one's ranks,
    SETTLED = 0.003  # until no anchor's chance of any cause changes by this


class Removal:
    """When the other detectors confirm an anchor, so that it is left out of the background."""

    CHANCE = 0.05  # the most of its own slides that may do as well: so much noise could leave too
    SUPPORT = 2.0  # the least that they add to its rank, which one that is deaf to it never does
    SAME_SOURCE_NS = 150_000_000  # how far apart two detectors' best templates can put one merger
    ECHO_S = 1  # a signal rings other templates for so long, before and after it


class Astro:
    """The signals' side of p_astro."""

    # How many signals have each unit of rank, at the usual range, for one above `Rank.SIGNAL_SNR`.
    # These are from black holes injected into H1 and L1; `tests.benchmarks.astro` measures them.
    RANKS = -16, -12, -9, -4, 0, 2, 4, 8, 16, 24
    ALONE = 0.02, 0.08, 0.25, 0.3, 0.4, 0.2, 0.01, 0.001, 0.001, 0.001
    FOLLOWED = 0.012, 0.05, 0.17, 0.23, 0.26, 0.24, 0.2, 0.16, 0.09, 0.05
    # For each signal that a follower below this SNR confirms, so many stay in the background:
    QUIET_FOLLOWER, UNCONFIRMED = 6.0, 0.26
    LEAST_NOISE = 0.15  # of the background at any rank is noise, whatever that estimate says
    MOST_GAIN = 2.0  # the log odds are at most this above the rank: no one table fits every bank
    DOUBTFUL = -4.0  # at most these log odds excuse its own slides, against a frozen background
    RATE_ERROR = 0.7  # in the logarithm of `Rank.SIGNALS_HZ`
    ENRICHED = 0.01  # the chance that strain was injected into, or chosen for its signals,
    MOST_ENRICHED = 1e7  # so that it has up to this many times as many,
    LEAST_RANKS = -40, -12, -6, 0, 6, 12  # but ever fewer below one of these,
    FADE = 4.0  # by a factor e for this much rank


class VetoOdds:
    """How much more often a glitch than a signal has a trigger's statistics."""

    # These six are learnt from injections and glitches, by `tests.benchmarks.odds`.
    RIVAL_WEIGHT = 0.31  # of the log likelihood ratio of the rival and the template
    EVEN = 1.26  # the log odds where those two fit alike, for a chirp mass of 30,
    EVEN_SLOPE = -2.14  # and how they change with its logarithm
    UNMODELLED = -7.92  # the log odds for a glitch that no rival fits, at SNR 8
    MISFIT_WEIGHT = 0.85  # of the log likelihood ratio of the worse chi-squared
    VETOED = 0.46  # what a veto adds to all that

    # They say nothing of lighter templates. So between these chirp masses, the first three give way
    LEARNT_FROM = 2.5, 5.0
    PLAIN_WEIGHT = 0.5  # to this alone: a half, since the bank and the rivals are both fitted

    MISMATCH = 0.03  # the share of a true signal's power that its template misses on average,
    XI2_MISMATCH = 0.002  # and what that adds to xi-squared, for each unit of SNR squared
    XI2_DEGREES = 400  # in Gaussian noise, xi-squared scatters like a chi-squared of so many
    ON_A_GLITCH = 2.0  # the least logarithm there: 1 in 10 leaves a chirp, 1 in 70 signals has one
    WORST = 12.0  # the largest logarithm, so that loud followers can still outweigh it,
    WORST_ACCEPTED = 4.0  # or this without a veto: a few signals in a hundred fit that poorly


class Publishing:
    """Which coincidences become candidates. The background does not depend on these."""

    IMPROVEMENT = 1.0  # in rank; a smaller one is not worth a second candidate
    PLAUSIBLE = -6.0  # a lower rank, at the usual range, is noise even if it is the highest so far


class Early:
    """What gives a warning, and what bears it out. No event or background depends on these."""

    LEADS_S = 30, 17, 8, 3  # before a merger: the earlier, the more use, but the less SNR
    WARNING_SNR = 7.5  # Gaussian noise all but never reaches it
    PAIRED_SNR = 6.5  # a network follows this much, and two such make a warning at any rate
    SAME_LEAD_S = 1.5  # a network warns of a signal once within this
    STRAGGLER_S = 0.25  # with two detectors' data in hand, it waits no longer for a third's
    TAIL_S = 1 / 32  # the least that a first notice waits after a coalescence, for its ringdown
    TRIES = 3  # of the loudest nominees are refined, until one is accepted
    RINGING_S = 1.0  # while a transient can ring a template, but at most for this long,
    AS_LOUD = 0.97  # its nominee must be about as loud to be refined
    COARSE_MARGIN = 0.93  # what a coarse filter may read of the exact filter's SNR
    LONG_COVERAGE = 0.03  # of a long template's power is enough to look for it
    SHORT_COVERAGE = 0.85  # of a short one's, since half of that fits the start of many a glitch
    REACH_S = 0.25  # how far off a warning's time may be,
    REACH_PER_LEAD = 0.1  # and how much further for each second that it came early
    LEAST_SHARE = 0.8  # of a warning's SNR; a quieter event nearby is chance


class Localisation:
    """A sky map, and a distance. No event or background depends on these."""

    SNR_SCALE = 0.85  # allows for a template that is not the source's; BAYESTAR has 0.83
    RESOLVED_SNR = 50.0  # a louder source is taken as this loud, since no calibration is finer
    LEAST_SNR = 3.3  # once scaled; the volume ends where a source would be fainter
    ORIENTATIONS = 192  # at a network SNR of 10; they grow as its square


class Source:
    """A source's masses and its kind. No event or background depends on these."""

    SHAPES = 2048  # of mass ratio and spins, for each number of neutron stars
    LEAST_RATIOS = 0.05, 0.04, 0.25  # with none, one and two of those,
    CHIRP_MASSES = (2.2, math.inf), (1.1, 12.0), (0.0, 3.2)  # and where a template may be such
    DRAWS = 1024
    SNR_SCALE = 0.85  # widens the ranges, for a population that is not quite the one assumed
    FIRST_SNR = 7.0  # a pass that takes the source as this quiet finds the peak
    RESOLVED_SNR = 20.0  # in a louder source, precession and higher modes matter more than noise
    LIGHTEST_STAR = 0.9  # in solar masses
    ODD_BODIES = 1e-4  # the weight of a lighter one, or of a star that spins like a hole
    LIGHTEST_USUAL_HOLE = 5.0  # the observatories' mass gap ends here
    STAR_RADIUS_M = 12_000.0


def digest(*groups: type) -> str:
    """Return a short digest of some groups: by default, all that a background depends on."""
    every = (group for group in globals().values() if isinstance(group, type))
    others = Publishing, Early, Localisation, Source
    groups = groups or tuple(group for group in every if group not in others)
    values = [(g.__name__, *item) for g in groups for item in vars(g).items() if item[0].isupper()]
    return hashlib.sha256(repr(sorted(values)).encode()).hexdigest()[:8]
