"""The report of a vetting: HTML that needs no other file."""

import heapq
from collections.abc import Sequence
from pathlib import Path

from chirpsieve import archive
from chirpsieve.archive.evidence import Case, section
from chirpsieve.archive.lookup import Wanted, excerpts_of
from chirpsieve.archive.report import DETAILED, NOT_DETAILED
from chirpsieve.network.dossier import Dossier
from chirpsieve.records.vetted import VettedTrigger
from chirpsieve.sinks.console import VETTED_LAYOUT
from chirpsieve.support.pages import write_page
from chirpsieve.vetting.job import Vetting

_LISTED = 1000


def dossiers_of(records: Sequence[VettedTrigger], vetting: Vetting) -> list[Dossier]:
    wanted = [Wanted(each.ifo, each.gps_ns, each.template, each.snr) for each in records]
    others = (e for e in vetting.records if e.verdict != "unjudged" and e.explained_by is None)
    excerpts = excerpts_of(wanted, others, vetting.archives.values(), vetting.plan, vetting.f_low)
    return [Dossier({w.ifo: excerpts[w]} if w in excerpts else {}) for w in wanted]


def write_report(path: Path, vetting: Vetting) -> None:
    listed = heapq.nsmallest(_LISTED, vetting.records, key=_place)
    judged = [record for record in listed if record.verdict != "unjudged"]
    drawn = [record for record in judged[:DETAILED] if record.explained_by is None]
    dossiers = dict(zip((r.row for r in drawn), dossiers_of(drawn, vetting), strict=True))
    why = f"{NOT_DETAILED} Of those, it leaves out the triggers that a better one explains."
    cases = (Case(r, dossiers.get(r.row, Dossier()), why_no_pictures=why) for r in judged)
    write_page(
        path,
        archive.__name__,
        "vetting.html",
        summaries=vetting.summaries(),
        headings=VETTED_LAYOUT.headings,
        rows=[(record, VETTED_LAYOUT.cells(record)) for record in listed],
        left_out=len(vetting.records) - len(listed),
        sections=zip((record.row for record in judged), map(section, cases), strict=True),
        provenance=vetting.results.provenance(),
    )


def _place(record: VettedTrigger) -> tuple[bool, bool, float]:
    is_unjudged = record.verdict == "unjudged"
    return record.explained_by is not None, is_unjudged, record.row if is_unjudged else -record.snr
