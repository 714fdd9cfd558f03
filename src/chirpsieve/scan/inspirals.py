"""Nominate inspirals before they merge, from the coarse filters' slices that lie on data already.

Neighbours are all but the same so early on, so a family's leader stands for its members.
"""

import math
from functools import partial

import numpy as np

from chirpsieve.constants import Early
from chirpsieve.scan.coarse import CoarseScan
from chirpsieve.scan.inputs import ScanInputs
from chirpsieve.scan.kernel import upsampled_power
from chirpsieve.scan.nominees import Nominee
from chirpsieve.scan.passes import coarse_peaks
from chirpsieve.templates.coarse import COARSE_TAIL_S

_RATE = 128  # the band is still narrow


class InspiralScan:
    """Looks at the slice of coalescences that ends `lead_s` after the data, or soon after that."""

    def __init__(self, inputs: ScanInputs, lead_s: float) -> None:
        self._inputs = inputs
        self._lead = math.ceil(lead_s / inputs.layout.slice_s)
        self._coarse = CoarseScan(inputs, Early.LONG_COVERAGE)

    def nominate(self, data_end: int, snr_threshold: float, most: int) -> list[Nominee]:
        """Return the loudest nominees, given data that end with a slice."""
        inputs, families = self._inputs, self._inputs.share.coarse
        assert families is not None
        index = data_end // inputs.data.slices.length - 1 + self._lead
        coarse = self._coarse.ahead(index, self._lead, _RATE)
        inputs.in_threads(partial(coarse_peaks, coarse))
        loud = np.flatnonzero(coarse.peaks[0] >= (Early.COARSE_MARGIN * snr_threshold) ** 2)
        origin = index * inputs.data.slices.length - round(COARSE_TAIL_S * inputs.layout.rate)
        power, nominees = np.empty(len(coarse.data.fft.times), np.float32), []
        for family in loud[np.argsort(-coarse.peaks[0, loud])[:most]].tolist():
            upsampled_power(coarse.filters, family, coarse.data, inputs.scratch, power)
            leader = int(families.members[families.offsets[family]])
            at = origin + round((int(power.argmax()) + 0.5) * inputs.layout.rate / _RATE)
            snr = math.sqrt(coarse.peaks[0, family])
            nominees.append(Nominee(int(inputs.share.rows[leader]), at, snr, 0))
        return nominees
