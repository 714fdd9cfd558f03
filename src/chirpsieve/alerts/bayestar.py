"""A candidate's sky map from BAYESTAR, which is slow. Call this in a process of its own."""

import logging
import warnings
from io import BytesIO
from types import SimpleNamespace
from typing import Any

import numpy as np

from chirpsieve.network.evidence import Detection
from chirpsieve.sinks.coinc import lal_psd, lal_snr
from chirpsieve.stream.chunk import NS
from chirpsieve.version import __version__


def bayestar_file(detection: Detection) -> bytes:
    """Return the content of a multi-order FITS file."""
    from astropy.utils import data, iers

    data.conf.allow_internet = iers.conf.auto_download = False
    warnings.simplefilter("ignore")  # of leap-second tables, and of LAL's output
    logging.getLogger("BAYESTAR").setLevel(logging.ERROR)
    from ligo.skymap import io

    table, origin = bayestar_table(detection), f"chirpsieve {__version__}"
    table.meta |= {"objid": detection.candidate.id, "creator": "BAYESTAR", "origin": origin}
    io.write_sky_map(file := BytesIO(), table, nest=True)
    return file.getvalue()


def bayestar_table(detection: Detection) -> Any:
    from ligo.skymap.bayestar import localize

    template, singles = detection.candidate.template, []
    for ifo, series in detection.evidence.items():
        z, gps = complex(series.snr[len(series.snr) // 2]), series.centre_ns / NS
        peak = {"snr": abs(z) if ifo in detection.candidate.ifos else None, "phase": np.angle(z)}
        data = {"psd": lal_psd(series.spectrum), "snr_series": lal_snr(series)}
        singles.append(SimpleNamespace(detector=ifo, time=gps, zerolag_time=gps, **peak, **data))
    arguments = {name: template[name] for name in ("mass1", "mass2", "spin1z", "spin2z")}
    event = SimpleNamespace(singles=singles, template_args=arguments)
    return localize(event, waveform=template.approximant, f_low=template.f_low)
