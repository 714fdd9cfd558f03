"""Say in words what the search of one detector did, and what it left out."""

from collections import Counter
from collections.abc import Mapping

from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import NS

_LOSSES = (  # the counter, what it counts, and what happened to that
    ("noise_changes", "change", "restarted the PSD after {} of the noise level"),
    ("chunks_stray", "chunk", "dropped {} with a stray time"),
    ("templates_skipped_in_storms", "template", "skipped {} in trigger bursts"),
    ("candidates_over_budget", "nominee", "left {} unrefined in trigger bursts"),
)


def summary(
    archive: Archive, segments: Mapping[str, list[tuple[int, int]]], counters: Counter[str]
) -> str:
    searched_s = sum(end_ns - start_ns for start_ns, end_ns in segments["analysed"]) / NS
    done = [f"searched {searched_s:.1f} s of the {archive.duration_s:.1f} s of {archive.ifo} data"]
    if gates := len(segments["gate"]):
        done.append(f"gated {_counted(gates, 'loud transient')}")
    accepted, vetoed = counters["events_accepted"], counters["events_vetoed"]
    verdicts = f" ({accepted:,} accepted, {vetoed:,} vetoed)" if accepted or vetoed else ""
    done.append(f"found {_counted(accepted + vetoed, 'event')}{verdicts}")
    lost = [
        text.format(_counted(counters[key], noun)) for key, noun, text in _LOSSES if counters[key]
    ]
    return " ".join(_sentence(clauses) for clauses in (done, lost) if clauses)


def _counted(count: int, noun: str) -> str:
    return f"{format(count, ',') if count else 'no'} {noun}{'' if count == 1 else 's'}"


def _sentence(clauses: list[str]) -> str:
    text = " and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
    return f"{text[0].upper()}{text[1:]}."
