"""The result of `find_candidates`."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from chirpsieve.alerts.options import AlertOptions
from chirpsieve.alerts.writer import write_alerts
from chirpsieve.api.eventlist import EventList
from chirpsieve.api.records import RecordList
from chirpsieve.archive.lookup import candidate_dossiers
from chirpsieve.archive.replay import Replay
from chirpsieve.archive.report import write_report
from chirpsieve.network.evidence import Detection
from chirpsieve.plots.explain import explanation
from chirpsieve.records.candidates import Candidate
from chirpsieve.sinks.console import CANDIDATE_LAYOUT
from chirpsieve.sinks.tables import write_results
from chirpsieve.support.atomic import check_writable


class CandidateList(RecordList[Candidate]):
    """A sequence of `Candidate` that remembers its search. `find_candidates` makes it.

    Examples
    --------
    >>> from chirpsieve import find_candidates
    >>> candidates = find_candidates("network-*.hdf5", template=(30, 30))
    >>> candidates.to_table()["ifos", "far_is_limit"].pprint()
     ifos far_is_limit
    ----- ------------
    H1 L1         True
    >>> [event.ifo for event in candidates.events.accepted].count("L1")
    1
    >>> candidates.explain(0).savefig("evidence.png")
    >>> candidates.write_alerts("alerts")
    >>> candidates.write_report("report.html")
    """

    _NOUN, _KIND, _LAYOUT = "candidate", Candidate, CANDIDATE_LAYOUT

    def __init__(self, _replay: Replay) -> None:
        super().__init__(_replay.candidates, _replay)
        self._sky_maps: dict[str, Path] = {}
        self._alert_failures = 0

    @property
    def alert_failures(self) -> int:
        """How many of its maps, pictures and deliveries have failed. The log has the causes."""
        return self._alert_failures

    @property
    def events(self) -> EventList:
        """Every detector's events in the whole search, in order of time."""
        return EventList(self._replay.events, self._replay)

    def explain(self, candidate: Candidate | int) -> Figure:
        """Return the figure with the evidence for a candidate, or for the one at an index.

        The strain around it is read again, so it must not have changed meanwhile.
        """
        candidate = self._own(candidate, self._replay.candidates)
        [dossier] = candidate_dossiers([self._replay.detections[candidate.seq - 1]], self._replay)
        return explanation(candidate, dossier)

    def write(self, path: str | PathLike[str]) -> None:
        """Write the candidates, segments and settings as .jsonl, .csv, .hdf5, .xml or .xml.gz."""
        write_results(Path(path), replace(self._replay.results, detections=self._detections()))

    def write_alerts(self, folder: str | PathLike[str], sky_maps: bool = False) -> None:
        """Write each candidate's coinc.xml and alert record, and its sky map if asked."""
        self._write_alerts(AlertOptions(Path(folder), sky_maps))

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the whole search's HTML report, with the sky maps that have been made."""
        check_writable(Path(path))
        write_report(Path(path), self._replay, self._sky_maps)

    def _write_alerts(self, options: AlertOptions) -> None:
        channels = self._replay.results.channels
        tally = write_alerts(options, self._detections(), channels)
        self._sky_maps |= tally.pictures
        self._alert_failures += tally.failed

    def _detections(self) -> list[Detection]:
        return [self._replay.detections[candidate.seq - 1] for candidate in self]
