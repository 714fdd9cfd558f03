"""The causal high-pass and resampling that come before everything else."""

from fractions import Fraction

import numpy as np
from scipy import signal

from chirpsieve.stream.chunk import NS, SampleClock
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel

MAX_ANALYSIS_RATE = 2048
PASSBAND = 0.44  # of the lower of the two sample rates; the resampler is flat up to here
STOPBAND_DB = 110  # violin modes stand 80 dB above the noise, and must not alias into band
HIGH_PASS_ORDER = 8
SETTLE_CYCLES = 15  # of the corner frequency; the slowest pole has decayed by 1e-8 by then


class Prefilter:
    """High-passes strain at its own rate, then resamples it to a power of two.

    The resampler is a symmetric FIR filter. Its delay is booked in the output `clock`, so
    output blocks end where input chunks do, and no stride waits for a further chunk.
    """

    def __init__(self, source: SampleClock, high_pass_hz: float) -> None:
        rate = min(MAX_ANALYSIS_RATE, 1 << (source.rate - 1).bit_length())
        self.high_pass_hz = high_pass_hz
        self.f_high = PASSBAND * min(rate, source.rate)
        self._source_rate = source.rate
        self._sos = signal.butter(
            HIGH_PASS_ORDER, high_pass_hz, "highpass", fs=source.rate, output="sos"
        )
        self._up, self._down = Fraction(rate, source.rate).as_integer_ratio()
        taps = _low_pass(source.rate * self._up, min(rate, source.rate), rate == source.rate)
        delay_ns = round(Fraction(len(taps) // 2 * NS, source.rate * self._up))
        self.clock = SampleClock(rate, source.offset_ns - delay_ns)
        padded = np.pad(taps * self._up, (0, -len(taps) % self._up))
        self._phases = padded.reshape(-1, self._up).T[:, ::-1].copy()
        self._settle = round(SETTLE_CYCLES / high_pass_hz * rate)
        self._next: int | None = None
        self._settled = 0
        self._state = np.zeros((len(self._sos), 2))
        self._past = np.zeros(self._phases.shape[1] - 1)

    def response(self, frequencies: FloatArray) -> ComplexArray:
        """Return what this stage does to a signal below `f_high`."""
        response = signal.sosfreqz(self._sos, frequencies, fs=self._source_rate)[1]
        return np.asarray(response, np.complex128)

    def push(self, samples: Samples) -> Samples:
        """Return the filtered samples, less the transient that follows a gap."""
        if samples.start != self._next:
            self._state = signal.sosfilt_zi(self._sos) * samples.data[0]
            self._past[:] = 0
            self._settled = self._output_index(samples.start) + self._settle
        self._next = samples.stop
        filtered, self._state = signal.sosfilt(self._sos, samples.data, zi=self._state)
        data = np.concatenate([self._past, filtered])
        self._past = data[len(filtered) :].copy()

        start = max(self._output_index(samples.start), self._settled)
        output = np.empty(max(self._output_index(samples.stop) - start, 0))
        position = start * self._down - samples.start * self._up
        _polyphase(data, self._phases, position, self._down, output)
        return Samples(start, output)

    def _output_index(self, source_index: int) -> int:
        return -(-source_index * self._up // self._down)


def _low_pass(fine_rate: int, lower_rate: int, identity: bool) -> FloatArray:
    if identity:
        return np.ones(1)
    transition_hz = (1 - 2 * PASSBAND) * lower_rate
    length, beta = signal.kaiserord(STOPBAND_DB, 2 * transition_hz / fine_rate)
    return np.asarray(
        signal.firwin(length | 1, lower_rate / 2, window=("kaiser", beta), fs=fine_rate)
    )


@kernel
def _polyphase(
    data: FloatArray, phases: FloatArray, position: int, down: int, output: FloatArray
) -> None:
    # scipy.signal.upfirdn keeps no state between chunks, and rebuilds its phases on each call.
    up, length = phases.shape
    for n in range(len(output)):
        first, phase = divmod(position + n * down, up)
        taps, window = phases[phase], data[first : first + length]
        total = 0.0
        for k in range(length):
            total += taps[k] * window[k]
        output[n] = total
