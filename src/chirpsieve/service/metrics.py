"""The daemon's Prometheus metrics."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chirpsieve.service.status import STATES, StatusTracker

ALARMS = (
    "background",
    "checkpoint",
    "journal",
    "lag",
    "no_data",
    "overload",
    "thresholds",
    "workers",
    "blind",
    "gated",
    "snr_variance",
    "strain",
    "scale",
    "site",
    "correlated",
)
DROPS = (
    "anchors_over_budget",
    "candidates_over_budget",
    "chunks_dropped_overload",
    "chunks_empty",
    "chunks_other_detector",
    "chunks_repeated_or_late",
    "chunks_stray",
    "connections_refused",
    "events_never_journalled",
    "events_repeated",
    "messages_malformed",
    "network_never_journalled",
    "requests_refused",
    "templates_not_scanned",
    "templates_skipped_in_storms",
    "triggers_in_changed_noise",
    "warnings_never_journalled",
)

_LATENCY_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 30)
_GAUGES = (
    ("lag_s", "lag_seconds", "From a chunk's arrival to the end of its processing"),
    ("buffered_s", "buffered_seconds", "Strain that waits to be searched"),
    ("duty_cycle", "duty_cycle", "The searched share of the stream since the start"),
    ("range_mpc", "range_mpc", "Average distance of a 1.4+1.4 inspiral with SNR 8"),
    ("last_seq", "last_seq", "The number of the last published event"),
    ("healthy", "healthy", "One when no alarm is raised"),
)


class Metrics(Collector):
    """Reads the daemon's status when it is scraped."""

    def __init__(self, tracker: StatusTracker) -> None:
        self._tracker = tracker
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self.latency = Histogram(
            "chirpsieve_event_latency_seconds",
            "From the arrival of the last chunk that an event needed to its publication",
            buckets=_LATENCY_BUCKETS_S,
            registry=self._registry,
        )

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status = self._tracker.status()
        counters = status["counters"]
        for key, name, meaning in _GAUGES:
            if status[key] is not None:
                yield GaugeMetricFamily(f"chirpsieve_{name}", meaning, float(status[key]))
        states = {state: state == status["state"] for state in STATES}
        yield _family(GaugeMetricFamily, "state", "One for the current state", "state", states)
        alarms = {alarm: alarm in status["alarms"] for alarm in (*ALARMS, *status["alarms"])}
        yield _family(GaugeMetricFamily, "alarm", "One for each raised alarm", "alarm", alarms)
        verdicts = {v: counters.get(f"events_{v}", 0) for v in ("accepted", "vetoed")}
        yield _family(CounterMetricFamily, "events", "Published events", "verdict", verdicts)
        drops = {cause: counters.get(cause, 0) for cause in DROPS}
        yield _family(CounterMetricFamily, "drops", "Things left out", "cause", drops)
        seconds = {"received": 0, "analysed": 0, **status["seconds"]}
        yield _family(CounterMetricFamily, "data_seconds", "Strain, by its fate", "kind", seconds)
        others = {k: n for k, n in counters.items() if k not in DROPS and k[7:] not in verdicts}
        yield _family(CounterMetricFamily, "occurrences", "Other counters", "what", others)
        if "network" in status:
            yield from _network_metrics(status)


def _network_metrics(status: dict[str, Any]) -> Iterator[Metric]:
    network, detectors = status["network"], status["detectors"]
    published = network["last_seq"] - network["run_start_seq"]
    yield CounterMetricFamily("chirpsieve_candidates", "Published candidates", published)
    meaning = "The time that the background amounts to"
    yield _family(GaugeMetricFamily, "background_seconds", meaning, "ifos", network["background_s"])
    in_network = {
        ifo: own["state"] == "filtering" and ifo not in network["absent"]
        for ifo, own in detectors.items()
    }
    meaning = "One for a detector that is searched, and is not late"
    yield _family(GaugeMetricFamily, "detector_up", meaning, "ifo", in_network)
    for key, name, meaning in _GAUGES:
        if values := {ifo: own[key] for ifo, own in detectors.items() if own.get(key) is not None}:
            yield _family(GaugeMetricFamily, f"detector_{name}", meaning, "ifo", values)


def _family(
    kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
    name: str,
    meaning: str,
    label: str,
    values: Mapping[str, float],
) -> Metric:
    family = kind(f"chirpsieve_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family
