"""The rank, the rates and p_astro, on coincidences that are laid out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from chirpsieve.constants import Astro, VetoOdds
from chirpsieve.network.astro import Odds, SignalRate, measured_odds, signal_density
from chirpsieve.network.background import RANKS, Background, Livetime, histogram
from chirpsieve.network.coherence import log_coherence
from chirpsieve.network.followup import Coincidence, Slides
from chirpsieve.network.ranking import TERMS, NoiseCounts, RankModel, log_power_law
from chirpsieve.network.rates import false_alarms
from chirpsieve.network.slides import thinned
from chirpsieve.network.veto_odds import log_glitch_odds
from chirpsieve.stream.chunk import NS
from tests.helpers.network import PAIR
from tests.helpers.strain import HEAVY, T0, an_event

CLEAN = {"rival_ratio": 0.6, "chi2_complex": 38, "bins": 20, "xi2": 1}
BLIP = CLEAN | {"rival_ratio": 1.1, "chi2_complex": 70}
NONE = np.zeros(len(RANKS))


def coincidence(snr=9.0, stats=CLEAN, coherence=(10.0, -1.0), peak=7.0, odds=-7, range_mpc=140.0):
    """An anchor in H1. L1 has a loud peak with it, and one of SNR 2 in a slide."""
    slides = Slides(
        weights=np.ones(2),
        log_coherence=np.array([coherence, [0, -np.inf]]),
        times_ns=np.array([[T0, T0 - 10 * NS]]),
        peaks=np.array([[peak, 2.0]]),
        log_glitch_odds=np.array([[odds, -np.inf]]),
        vetoed=np.zeros((1, 2), bool),
    )
    anchor = replace(an_event(), snr=snr, stats=stats)
    return Coincidence(
        anchor, HEAVY.chirp_mass, dict.fromkeys(PAIR, range_mpc), {}, {}, slides, 1 / 150, 0.5
    )


def ranked(found=None, seconds=0.0, glitches=0, mimics=0):
    noise = dict.fromkeys(PAIR, NoiseCounts(seconds, np.array([0, glitches, mimics])))
    return RankModel([HEAVY]).rank(found or coincidence(), noise)


def test_the_terms_are_those_of_the_manual_and_add_up():
    ranking = ranked(coincidence(odds=1.0))
    signal = 3 * 8**3 / 9**4 / (5 * 86400)
    peaks = 150 * 9 * math.exp(-(9**2) / 2)
    odds = math.exp(VetoOdds.RIVAL_WEIGHT * 9**2 * (0.6**2 - 1) / 2 + VetoOdds.EVEN)
    odds *= (HEAVY.chirp_mass / 30) ** VetoOdds.EVEN_SLOPE
    odds += math.exp(VetoOdds.UNMODELLED) * (8 / 9) ** 3
    transients = (6 / 9**2 * odds + 1e-4 * 3 * 6**3 / 9**4) / 1000
    follower = 0.05 * (6 / 7**2 * math.e + 1e-4 * 3 * 6**3 / 7**4) / 1000
    follower /= 3 * 7 * math.exp(-(7**2) / 2)
    assert {name: np.ravel(term)[0] for name, term in ranking.terms.items()} == pytest.approx(
        {
            "signal": math.log(signal),
            "noise": -math.log(peaks + transients),
            "templates": math.log(0.5),
            "coherence": 10,
            "follower_glitches": math.log((math.exp(10) + follower) / (1 + follower)) - 10,
        }
    )
    assert tuple(ranking.terms) == TERMS
    assert sum(ranking.terms.values()) == pytest.approx(ranking.slides)
    assert ranking.slides[1] == pytest.approx(ranking.alone - 1)


@pytest.mark.parametrize("slope", [1, 3])
def test_the_density_of_snrs_is_normalised(slope):
    total, _ = integrate.quad(lambda snr: math.exp(log_power_law(snr, 8, slope)), 8, np.inf)
    assert total == pytest.approx(1)


def test_a_clean_anchor_gains_with_its_snr_but_only_slowly_once_it_is_loud():
    ranks = [ranked(coincidence(snr)).alone for snr in (6, 7, 8, 20, 40)]
    assert ranks == sorted(ranks)
    assert ranks[-1] - ranks[-2] < 1


def test_an_anchor_in_noise_that_is_too_loud_ranks_as_a_quieter_one():
    loud_noise = ranked(coincidence(7.5, CLEAN | {"xi2": 1.56})).alone
    assert loud_noise < ranked(coincidence(6.1)).alone < ranked(coincidence(7.5)).alone - 1


def test_twice_the_range_is_eight_times_the_odds():
    near, far = (ranked(coincidence(range_mpc=each)) for each in (70, 140))
    assert far.slides - near.slides == pytest.approx([math.log(8)] * 2)
    assert far.log_volume - near.log_volume == pytest.approx(math.log(8))


def test_what_was_seen_lowers_the_rank_of_its_own_kind():
    def fall(stats, **seen):
        found = coincidence(12, stats)
        return ranked(found, 9000).alone - ranked(found, 9000, **seen).alone

    assert fall(BLIP, glitches=99) == pytest.approx(math.log(100))
    assert fall(BLIP, mimics=5) == pytest.approx(0, abs=0.1)
    assert fall(CLEAN, mimics=5) > 8
    assert ranked(coincidence(12, BLIP)).causes == pytest.approx([0, 1, 0], abs=0.001)
    assert ranked(coincidence(6, CLEAN | {"rival_ratio": 0.3}), 9000).causes[0] > 0.8


@given(st.floats(4.5, 3000), st.floats(-9, 0))
def test_a_follower_that_is_plainly_a_glitch_never_helps_and_a_loud_one_does_no_harm(peak, fit):
    coherence = peak**2 / 2 + fit - 2 * math.log(max(peak / 6, 1))  # the most that it can be
    ranking = ranked(coincidence(coherence=(coherence, 0), peak=peak, odds=12), 1000, glitches=10)
    assert -1e-3 < ranking.rank - ranking.alone < math.log(max(peak, 20))


@given(st.integers(0, 2**32 - 1), st.floats(0.1, 300), st.integers(1, 3))
def test_coherence_is_at_most_what_the_peaks_hold(seed, scale, followers):
    rng = np.random.default_rng(seed)
    snrs = (scale * rng.standard_normal((followers, 20, 8, 3, 2))).astype("f4").view("c8")[..., 0]
    peaks = np.abs(snrs).max(axis=(2, 3)).astype(float)
    ratios = rng.lognormal(size=(followers, 64)) * np.exp(6j * rng.random((followers, 64)))
    places, anchors = rng.integers(8, size=(followers, 64)), rng.uniform(4, 100, 3).astype("c8")
    coherence = log_coherence(anchors, np.full(3, 1 / 3), snrs, peaks, ratios, places)
    assert (coherence <= np.sum(peaks**2, axis=0) / 2 * (1 + 1e-5)).all()


def test_the_coherence_is_the_integral_over_amplitude_and_phase():
    """Here that is summed on a grid, with sources that fill space beyond a network SNR of 3."""
    z0, ratio, seen = 7.0, 0.8j, np.array([5.5j, 4j, 3 + 3j, 2j], np.complex64)
    sizes, turns = np.meshgrid(np.arange(3, 14, 0.02), np.exp(2j * np.pi * np.arange(360) / 360))

    def integral(z, norm):
        return np.sum(sizes**-4 * np.exp((sizes * turns * z).real - sizes**2 * norm / 2))

    exact = [np.log(integral(z0 + np.conj(ratio) * z, 1.64) / integral(z0, 1)) for z in seen]
    snrs, source = seen.reshape(1, 4, 1, 1), (np.full((1, 1), ratio), np.zeros((1, 1), int))
    found = log_coherence(np.full(1, z0, "c8"), np.ones(1), snrs, abs(seen)[None], *source)
    assert found == pytest.approx(exact, abs=0.25)


def test_thinned_slides_keep_the_tail_of_whatever_follows_their_merit():
    rng, counts = np.random.default_rng(0), np.zeros((2, 3))
    for _ in range(300):
        merits = rng.exponential(size=2000)
        ranks = merits + 0.5 * rng.standard_normal(2000)
        weights = thinned(np.ones(2000), merits > 0, merits, 32)
        assert (weights.sum(), np.count_nonzero(weights) <= 32) == (pytest.approx(2000), True)
        counts += np.array([weights, np.ones(2000)]) @ (ranks[:, None] > [2, 5, 8])
    assert counts[0] == pytest.approx(counts[1], rel=0.1)


def test_a_background_counts_slides_by_their_weights_and_gives_them_back():
    background, found = Background({}), coincidence()
    ranking, before = ranked(found), background.copy()
    for ifo in PAIR:
        background.add_livetime(Livetime(ifo, PAIR, 0, 10 * NS, slides=100))
    take_back = background.count(found, ranking, np.array([3.0]), ranking.causes)
    assert background.rates_hz(PAIR) == pytest.approx(histogram(ranking.slides[1:], [3e-3]))
    [(ifo, [record])] = background.loudest(PAIR)
    assert (ifo, *record["gps_ns"], *record["snr"]) == (
        "H1",
        found.anchor.gps_ns,
        T0 - 10 * NS,
        9,
        2,
    )
    take_back()
    take_back()
    assert not background.rates_hz(PAIR).any()
    assert [len(records) for _, records in background.loudest(PAIR)] == [0]
    assert before.present == {}


def test_a_slide_that_lay_on_a_signal_is_not_taken_back_a_second_time():
    background, found = Background({}), coincidence()
    higher = coincidence(coherence=(10.0, -1 + 1e-6)).slides
    other = replace(
        found,
        anchor=replace(found.anchor, gps_ns=T0 + 99 * NS),
        slides=replace(higher, times_ns=higher.times_ns + 99 * NS),
    )
    background.add_livetime(Livetime("H1", PAIR, 0, NS, slides=1))
    take_back, _ = (background.count(c, ranked(c), np.ones(1), np.ones(3)) for c in (found, other))
    background.remove_slides(T0 - 11 * NS, T0 - 9 * NS)
    take_back()
    assert background.rates_hz(PAIR).sum() == 1


def test_a_rate_counts_the_candidate_and_is_a_limit_only_above_all_other_noise():
    ranking = ranked()
    louder = histogram(ranking.slides[:1] + 1, [1e-4])
    assert false_alarms(ranking, 4 * louder, NONE, 10_000) == (pytest.approx(5e-4), False, 10_000)
    assert false_alarms(ranking, NONE, NONE, 10_000) == (1e-4, True, 10_000)
    assert false_alarms(ranking, NONE, 3 * louder, 10_000) == pytest.approx((4e-4, True, 2500))
    implausible = ranked(coincidence(6, coherence=(-10, 0), peak=2, odds=-np.inf))
    assert not false_alarms(implausible, NONE, NONE, 10_000).far_is_limit


def test_the_odds_are_the_signals_density_over_the_noises():
    ranking = ranked()
    flat_hz = (ranking.rank + 3 > RANKS) * 1e-3 / 20
    expected = signal_density(ranking.rank, 2) / (5 * 86400) / 1e-3
    assert math.exp(measured_odds(ranking, 2, flat_hz, NONE, 1e6).log) == pytest.approx(expected)
    assert math.exp(measured_odds(ranking, 2, flat_hz, flat_hz / 2, 1e6).log) == pytest.approx(
        2 * expected
    )
    assert measured_odds(ranking, 2, NONE, NONE, 1e6).log == ranking.rank


@pytest.mark.parametrize("factor", [1, 3000])
def test_p_astro_is_the_share_of_signals_whatever_their_rate(factor):
    rng, rate, seconds = np.random.default_rng(0), SignalRate(), 3e8 / factor
    for ifo in PAIR:
        rate.expose(Livetime(ifo, PAIR, 0, int(seconds) * NS, slides=0))
    grid = np.arange(Astro.RANKS[0], Astro.RANKS[-1], 0.01)
    signals_hz = signal_density(grid, 2) / (5 * 86400)
    noise_hz = factor * signals_hz * np.exp(-grid - 13)
    counts = rng.poisson(np.array([noise_hz, factor * signals_hz]) * 0.01 * seconds)
    odds = [
        Odds(rank + 13 - math.log(factor), rank) for rank in np.repeat([grid] * 2, counts.ravel())
    ]
    for each in odds:
        rate.observe(each)
    chances, true = np.array(list(map(rate.p_astro, odds))), np.repeat([0, 1], counts.sum(axis=1))
    for third in range(3):
        own = np.minimum(3 * chances, 2).astype(int) == third
        scatter = math.sqrt(chances[own] @ (1 - chances[own]))
        assert true[own].sum() == pytest.approx(chances[own].sum(), abs=3 * scatter)
        assert own.sum() > 50


def test_what_was_learnt_of_black_holes_is_not_stretched_to_neutron_stars():
    clean = replace(an_event(), snr=7.0, stats=CLEAN | {"rival_ratio": 0.5})
    odds = [log_glitch_odds(clean, mass) for mass in (1.2, 2.5, 3.5, 5)]
    assert odds == sorted(odds) and odds[0] == odds[1] < -6
    blip = replace(clean, stats=BLIP, verdict="vetoed")
    assert log_glitch_odds(blip, 1.2) > 4
