"""What `vet` says of one trigger of another search."""

import math
from dataclasses import dataclass
from typing import Any

from chirpsieve.records.events import Event


@dataclass(frozen=True)
class VettedTrigger(Event):
    """An event for each row of a table of triggers. One that is unjudged has NaN for its numbers.

    Attributes
    ----------
    row
        In the table, counted from zero.
    reason
        Why it is unjudged, or what else qualifies its verdict.
    offset_s
        How long after the given time its peak is.
    given_snr, snr_disagrees
        The table's SNR if it has one, and whether ours is far from that.
    explained_by
        The row of a better trigger of the same signal or glitch.
    """

    row: int = 0
    reason: str = ""
    offset_s: float = math.nan
    given_snr: float | None = None
    snr_disagrees: bool = False
    explained_by: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return this as plain data. JSON has no NaN, so that becomes None."""
        return dict(_without_nans(super().to_dict()))


def _without_nans(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nans(own) for key, own in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
