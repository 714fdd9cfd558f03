"""Candidates as LIGO_LW's coinc tables, by the conventions of PyCBC Live."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from chirpsieve.conditioning.psd import RESOLUTION_HZ, NoiseSpectrum
from chirpsieve.network.evidence import SNR_RATE, Detection, SnrSeries
from chirpsieve.records.candidates import HORIZON_SNR, SingleTrigger
from chirpsieve.records.events import Event, TemplateInfo
from chirpsieve.stream.chunk import NS
from chirpsieve.support.atomic import replacing
from chirpsieve.support.xmlfiles import new_document, save_document


def place_columns(ifo: str, channel: str, gps_ns: int, template: TemplateInfo) -> dict[str, Any]:
    """Return the columns of `sngl_inspiral` that say where a trigger is."""
    import lal

    from chirpsieve.templates.bankwriter import sngl_inspiral_row
    from chirpsieve.templates.waveforms import Template

    seconds, nanoseconds = divmod(gps_ns, NS)
    return {
        "ifo": ifo,
        "channel": channel.rpartition(":")[2],
        "end_time": seconds,
        "end_time_ns": nanoseconds,
        "end_time_gmst": lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(seconds, nanoseconds)),
        **sngl_inspiral_row(Template(*astuple(template)[1:])),
    }


def trigger_columns(trigger: Event | SingleTrigger) -> dict[str, Any]:
    """Return those that say what it is like."""
    degrees = 2 * int(trigger.stats["bins"]) - 2
    return {
        "search": f"chirpsieve-{trigger.verdict}",
        "snr": trigger.snr,
        "coa_phase": trigger.phase,
        "chisq": trigger.stats["chi2_complex"] / max(degrees, 1),
        "chisq_dof": degrees,
        "sigmasq": (trigger.snr * trigger.eff_distance_mpc) ** 2,
        "eff_distance": trigger.eff_distance_mpc,
        "alpha": trigger.stats["d_hat_r2_hat"],
    }


def coinc_document(
    detections: Sequence[Detection],
    parameters: Mapping[str, str],
    ifos: list[str],
    channels: Mapping[str, str],
    convention: str | None = None,
) -> tuple[Any, Any]:
    """Return a document with a coinc for each candidate, and its row of `process`.

    Readers look up a coinc's phase convention by its program. So given one that they know, the
    coincs belong to a second row of that name.
    """
    from igwn_ligolw import lsctables

    singles = [_singles(detection, channels) for detection in detections]
    for number, row in enumerate(row for rows in singles for row in rows):
        row["event_id"] = number
    document, process = new_document(parameters, ifos, (row for rows in singles for row in rows))
    kinds = "CoincDef", "TimeSlide", "Coinc", "CoincMap", "CoincInspiral"
    definers, slides, coincs, maps, inspirals = (
        document.childNodes[0].appendChild(getattr(lsctables, f"{kind}Table").new())
        for kind in kinds
    )
    description = "sngl_inspiral<-->sngl_inspiral coincidences"
    definers.appendRow(
        coinc_def_id=0, search="inspiral", search_coinc_type=0, description=description
    )
    owner = process
    if convention:
        comment = "chirpsieve, which has this program's convention for phases"
        owner = document.register_process(convention, {}, instruments=ifos, comment=comment)
    common = {"process_id": owner.process_id, "time_slide_id": 0}
    for ifo in ifos:
        slides.appendRow(instrument=ifo, offset=0.0, **common)
    for detection, rows in zip(detections, singles, strict=True):
        candidate, own = detection.candidate, {"coinc_event_id": detection.candidate.seq}
        coincs.appendRow(
            coinc_def_id=0,
            instruments=",".join(candidate.searched),
            nevents=len(rows),
            likelihood=candidate.rank,
            **own,
            **common,
        )
        for row in rows:
            maps.appendRow(table_name="sngl_inspiral", event_id=row["event_id"], **own)
        inspirals.appendRow(
            ifos=",".join(row["ifo"] for row in rows),
            end_time=candidate.gps_ns // NS,
            end_time_ns=candidate.gps_ns % NS,
            mass=rows[0]["mtotal"],
            mchirp=rows[0]["mchirp"],
            minimum_duration=rows[0]["template_duration"],
            snr=candidate.network_snr,
            false_alarm_rate=candidate.far_hz,
            combined_far=candidate.far_hz,
            **own,
        )
    return document, process


def write_coinc(path: Path, detection: Detection, channels: Mapping[str, str]) -> None:
    """Write one candidate, with each detector's complex SNR and PSD."""
    from igwn_ligolw import ligolw

    # Newer releases of LALSuite have moved this module.
    xml = import_module("lalmetaio.series" if find_spec("lalmetaio.series") else "lal.series")
    candidate, evidence = detection.candidate, detection.evidence
    parameters = {"id": candidate.id, "reference-psd": path.name}  # where ligo.skymap looks
    document, _ = coinc_document([detection], parameters, candidate.searched, channels, "pycbc")
    root = document.childNodes[0]
    for event_id, series in enumerate(evidence.values()):
        element = root.appendChild(xml.build_COMPLEX8TimeSeries(lal_snr(series)))
        element.appendChild(ligolw.Param.from_pyvalue("event_id", event_id))
    spectra = {ifo: lal_psd(series.spectrum) for ifo, series in evidence.items()}
    xml.make_psd_xmldoc(spectra, root)
    with replacing(path) as temporary:
        save_document(document, temporary)


def lal_snr(series: SnrSeries) -> Any:
    import lal

    start, unit = lal.LIGOTimeGPS(*divmod(series.start_ns, NS)), lal.DimensionlessUnit
    result = lal.CreateCOMPLEX8TimeSeries("snr", start, 0, 1 / SNR_RATE, unit, len(series.snr))
    result.data.data = series.snr.copy()
    return result


def lal_psd(spectrum: NoiseSpectrum) -> Any:
    """Return a PSD from 0 Hz, as readers expect. Below the searched band it is at its worst."""
    import lal

    count = round(spectrum.frequencies[-1] / RESOLUTION_HZ) + 1
    frequencies, known = np.arange(count) * RESOLUTION_HZ, spectrum.psd
    result = lal.CreateREAL8FrequencySeries("psd", 0, 0, RESOLUTION_HZ, lal.SecondUnit, count)
    result.data.data = np.interp(frequencies, spectrum.frequencies, known, left=known.max())
    return result


def _singles(detection: Detection, channels: Mapping[str, str]) -> list[dict[str, Any]]:
    """A detector that does not contribute has a row too, since its SNR series needs one."""
    candidate, rows = detection.candidate, []
    for ifo, series in detection.evidence.items():
        if trigger := candidate.triggers.get(ifo):
            gps_ns, values = trigger.gps_ns, trigger_columns(trigger)
        else:
            z = complex(series.snr[len(series.snr) // 2])
            gps_ns = series.centre_ns
            values = {"search": "chirpsieve-quiet", "snr": abs(z), "coa_phase": float(np.angle(z))}
            values |= dict.fromkeys(("chisq", "chisq_dof", "alpha", "sigmasq", "eff_distance"))
            if sigma := HORIZON_SNR * candidate.horizons_mpc.get(ifo, 0):
                values |= {"sigmasq": sigma**2, "eff_distance": sigma / abs(z) if z else None}
        place = place_columns(ifo, channels.get(ifo, ""), gps_ns, candidate.template)
        rows.append(place | values | {"alpha4": float(candidate.hardware_injection)})
    return rows
