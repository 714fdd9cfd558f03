"""Merge stored backgrounds, and take vetoed times out of one."""

import math
from collections.abc import Mapping

import numpy as np
from igwn_segments import segmentlist

from chirpsieve.network.background import Background, Tables, Times, histogram, table_name
from chirpsieve.network.loudest import Records, loudest
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.vetoed import as_segments
from chirpsieve.support.arrays import BoolArray


def shared_s(one: Background, other: Background) -> float:
    """Return the most time of any detector that both have counted."""
    own, others = one.covered, other.covered
    both = (as_segments(own[ifo]) & as_segments(others[ifo]) for ifo in own.keys() & others.keys())
    return float(max(map(abs, both), default=0) / NS)


def merged(one: Background, other: Background) -> Background:
    """Return the sum of two that have the same settings, and no time in common."""
    generations = _summed(one.present, other.present), _summed(one.past, other.past)
    covered, vetoed = _joined(one.covered, other.covered), _joined(one.vetoed, other.vetoed)
    return Background(one.settings, generations, covered, vetoed)


def without(background: Background, vetoed: Times) -> tuple[Background, float]:
    """Return a background less some times of its detectors, and how many loud slides those had.

    The loud slides go exactly. The rest have no times, so they shrink as the time does.
    """
    shares, taken = {}, {}
    for ifo, covered in background.covered.items():
        left = as_segments(covered) - as_segments(background.vetoed.get(ifo, []))
        taken[ifo] = left & as_segments(vetoed.get(ifo, []))
        shares[ifo] = 1 - abs(taken[ifo]) / max(abs(left), 1)
    (present, one), (past, other) = (
        _without(tables, taken, shares) for tables in (background.present, background.past)
    )
    all_vetoed = _joined(
        background.vetoed, {i: [(a, b) for a, b in own] for i, own in taken.items()}
    )
    return Background(
        background.settings, (present, past), background.covered, all_vetoed
    ), one + other


def _without(
    tables: Tables, taken: Mapping[str, segmentlist], shares: Mapping[str, float]
) -> tuple[Tables, float]:
    result, removed = {}, 0.0
    for name, table in tables.items():
        what, ifo, *searched = name.split(".")
        if what == "loudest":
            continue
        share = math.prod(shares.get(each, 1) for each in searched)
        result[name] = table * share
        if what == "ranks" and (own := table_name("loudest", ifo, tuple(searched))) in tables:
            records = tables[own]
            kept = result[own] = records[~_are_in(records, [taken.get(i, []) for i in searched])]
            bulk = np.maximum(table - histogram(records["rank"], records["weight"]), 0)
            result[name] = bulk * share + histogram(kept["rank"], kept["weight"])
            removed += (len(records) - len(kept)) * (len(searched) > 1)
    return result, removed


def _are_in(records: Records, times: list[segmentlist]) -> BoolArray:
    """Return which records have any detector's time in that detector's segments."""
    hits = [
        np.searchsorted(np.array(own, np.int64).ravel(), times_ns, "right") % 2 == 1
        for own, times_ns in zip(times, records["gps_ns"].T, strict=True)
    ]
    return np.asarray(np.any(hits, axis=0))


def _summed(one: Tables, other: Tables) -> Tables:
    result = one | other
    for name in one.keys() & other.keys():
        is_records = name.startswith("loudest")
        result[name] = loudest(one[name], other[name]) if is_records else one[name] + other[name]
    return result


def _joined(one: Times, other: Times) -> Times:
    return {ifo: sorted([*one.get(ifo, ()), *other.get(ifo, ())]) for ifo in {*one, *other}}
