"""What a background holds, as plain data."""

from typing import Any

from chirpsieve.network.background import Background, rank_bins
from chirpsieve.network.followup import Ifos
from chirpsieve.network.loudest import VERDICTS
from chirpsieve.network.rates import far_curve_hz
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.vetoed import as_segments


def description(background: Background) -> dict[str, Any]:
    sets, covered, detectors = background.combinations(), background.covered, {}
    for ifo in background.detectors():
        times, seconds = covered.get(ifo), background.seconds(ifo)
        detectors[ifo] = {
            "searched_s": seconds,
            "anchors": float(background.rates_hz((ifo,)).sum() * seconds),
            "start_ns": times[0][0] if times else None,
            "end_ns": times[-1][1] if times else None,
            "vetoed_s": abs(as_segments(background.vetoed.get(ifo, []))) / NS,
        }
    return {
        "kind": "background",
        "settings": background.settings,
        "detectors": detectors,
        "background_s": {"".join(searched): background.duration_s(searched) for searched in sets},
    }


def loudest_slides(background: Background, count: int, ifos: Ifos | None) -> list[dict[str, Any]]:
    """Return those of one set of detectors, or of all sets of several, from the highest rank down.

    A detector that is alone has no slides, so its own events stand in for them.
    """
    sets = [searched for searched in background.combinations() if background.duration_s(searched)]
    several = [searched for searched in sets if len(searched) > 1]
    slides: list[dict[str, Any]] = []
    for searched in [own for own in sets if own == ifos] if ifos else several or sets:
        curve_hz = far_curve_hz(background.rates_hz(searched), background.duration_s(searched))
        for anchor, records in background.loudest(searched):
            for rank, weight, template, chirp_mass, *each in records[:count].tolist():
                triggers = {
                    ifo: {"gps_ns": int(gps_ns), "snr": float(snr), "verdict": VERDICTS[verdict]}
                    for ifo, gps_ns, snr, verdict in zip(searched, *each, strict=True)
                }
                slide = {"kind": "slide", "rank": rank, "far_hz": float(curve_hz[rank_bins(rank)])}
                slide |= {"weight": weight, "template_id": template, "chirp_mass": chirp_mass}
                slides.append(slide | {"anchor": anchor, "triggers": triggers})
    return sorted(slides, key=lambda slide: -slide["rank"])[:count]
