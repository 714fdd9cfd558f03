"""An alert's content, as igwn-gwalert-schema has it."""

import base64
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from chirpsieve.alerts.superevents import Heading
from chirpsieve.records.candidates import Candidate, SourceEstimate
from chirpsieve.records.warnings import SignalWarning
from chirpsieve.stream.gpstime import format_iso

SIGNIFICANT_HZ = 1 / (30 * 86400)  # as in the observatories' public alerts

Alert = dict[str, Any]


def alert(heading: Heading, event: dict[str, Any] | None, file_name: str) -> Alert:
    """A retraction has no `event`. The file's name tells a consumer which record it is from."""
    return {
        "alert_type": heading.alert_type,
        "time_created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "superevent_id": heading.superevent_id,
        "event": event,
        "external_coinc": None,
        "urls": {"chirpsieve": file_name},
    }


def event_info(
    record: Candidate | SignalWarning,
    instruments: Iterable[str],
    source: SourceEstimate | None,
    sky_map: bytes | None,
) -> dict[str, Any]:
    assert record.far_hz is not None
    search = "AllSky" if isinstance(record, Candidate) else "EarlyWarning"
    return {
        "time": format_iso(record.gps_ns),
        "far": record.far_hz,
        "significant": record.far_hz <= SIGNIFICANT_HZ and not record.hardware_injection,
        "instruments": sorted(instruments),
        "group": "CBC",
        "pipeline": "chirpsieve",
        "search": "HardwareInjection" if record.hardware_injection else search,
        "classification": dict(source.classification) if source else {},
        "properties": dict(source.properties) if source else {},
        "duration": None,
        "central_frequency": None,
        "skymap": base64.b64encode(sky_map).decode() if sky_map else None,
    }


def with_raw_map(record: Alert) -> Alert:
    """Return an alert as Avro has it, where the sky map is not text."""
    if not (record["event"] and record["event"]["skymap"]):
        return record
    return record | {
        "event": record["event"] | {"skymap": base64.b64decode(record["event"]["skymap"])}
    }
