"""How far a detector can see."""

import math

import lal
import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum

_PEAK_TO_AVERAGE = 2.2648  # the horizon over the range averaged across sky and orientation


def inspiral_range_mpc(spectrum: NoiseSpectrum) -> float:
    """Return the average distance at which a 1.4+1.4 inspiral has an SNR of 8."""
    chirp_mass_s = 1.4 / 2**0.2 * lal.MTSUN_SI
    amplitude = math.sqrt(5 / 24) * math.pi ** (-2 / 3) * chirp_mass_s ** (5 / 6) * lal.C_SI
    power = 4 * np.trapezoid(spectrum.frequencies ** (-7 / 3) / spectrum.psd, spectrum.frequencies)
    return float(amplitude * math.sqrt(power) / 8 / _PEAK_TO_AVERAGE / (1e6 * lal.PC_SI))
