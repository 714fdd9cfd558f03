"""What each of the daemon's counters counts, for people."""

from collections.abc import Mapping
from typing import Any

MEANINGS = {
    "candidates_published": "candidates published",
    "candidates_superseded": "candidates replaced by a better one of the same source",
    "events_accepted": "events accepted",
    "events_vetoed": "events vetoed",
    "warnings_published": "warnings published",
    "retractions_published": "warnings retracted",
    "glitches_subtracted": "glitches subtracted",
    # What was lost or left out
    "chunks_dropped_overload": "chunks of strain dropped, because the search could not keep up",
    "chunks_stray": "chunks of strain dropped for a stray time",
    "chunks_repeated_or_late": "chunks of strain dropped as repeated or late",
    "chunks_overlapping": "chunks of strain trimmed, where they overlapped earlier ones",
    "chunks_empty": "chunks with no strain",
    "chunks_other_detector": "chunks ignored, from a detector that is not searched",
    "messages_malformed": "messages that could not be read",
    "connections_refused": "connections refused, for a huge message or the wrong socket or keys",
    "requests_refused": "requests for history that could not be read",
    "detectors_left_behind": "times that the network went on without a late detector",
    "noise_changes": "times that the noise changed, and was measured afresh",
    "stream_restarts": "times that a stream began again, with another clock or rate",
    "triggers_in_changed_noise": "triggers dropped where the noise had just changed",
    "templates_skipped_in_storms": "templates skipped for a moment, during a glitch",
    "templates_not_scanned": "templates skipped for a moment, for want of a worker",
    "workers_replaced": "workers that died or lagged, and were replaced",
    "nominees_over_budget": "peaks left unmeasured, during a glitch",
    "anchors_over_budget": "peaks not followed in the other detectors, during a glitch",
    "warning_templates_skipped": "templates skipped for warnings, during a glitch",
    "warning_nominees_skipped": "peaks left unmeasured for warnings, during a glitch",
    "journal_failures": "times that the journal could not be written",
    "events_never_journalled": "events that never reached the journal",
    "network_never_journalled": "candidates that never reached the journal",
    "warnings_never_journalled": "warnings that never reached the journal",
    "evidence_never_journalled": "loud events whose pictures never reached the journal",
    "spans_never_journalled": "spans of time that never reached the journal",
    "spans_never_taken": "spans of time that were never collected",
    "events_expired": "events removed from the journal for their age",
    "events_repeated": "events held back, since an earlier run had published them",
    "network_repeats": "candidates held back, since an earlier run had published them",
    "warnings_repeated": "warnings held back, since an earlier run had published them",
    # The search's daily work
    "nominees_refined": "peaks of the scan measured with the exact filter",
    "nominees_outranked": "peaks of the scan passed over for a louder neighbour",
    "triggers_clustered": "triggers merged into a better one of the same cause",
    "triggers_folded": "triggers merged into the inspiral that caused them",
    "triggers_gated": "triggers dropped with a glitch, or sought again without it",
    "anchors": "peaks followed in the other detectors",
    "anchors_followed_again": "peaks followed again, once a late detector's data came",
    "anchors_insignificant": "followed peaks that noise gives too often to publish",
    "anchors_clustered": "followed peaks merged into a candidate of the same source",
    "anchors_outshone": "followed peaks that were louder in another detector",
    "anchors_of_signals": "events confirmed by another detector, and kept out of the background",
    "anchors_without_background": "peaks judged before there was any background",
}
_ALIASES = {"candidates_refined", "candidates_outranked", "candidates_over_budget"}


def in_words(counters: Mapping[str, int]) -> list[dict[str, Any]]:
    """Return each counter with its meaning, from the most to the least newsworthy.

    >>> [row["text"] for row in in_words({"alarms_scale": 1, "events_vetoed": 2})]
    ['events vetoed', 'times that the alarm "scale" was raised']
    """
    names = [*(name for name in MEANINGS if name in counters), *sorted(counters.keys() - MEANINGS)]
    return [
        {"name": name, "count": counters[name], "text": _meaning(name)}
        for name in names
        if name not in _ALIASES
    ]


def _meaning(name: str) -> str:
    if name.startswith("alarms_"):
        return f'times that the alarm "{name.removeprefix("alarms_")}" was raised'
    return MEANINGS.get(name, name.replace("_", " "))
