"""Run the scan and the exact filter side by side."""

from collections import Counter, defaultdict

from chirpsieve.conditioning.conditioner import Conditioner, ConditioningSettings
from chirpsieve.conditioning.history import History
from chirpsieve.scan.data import Layout, ScanData
from chirpsieve.scan.inputs import ScanInputs
from chirpsieve.scan.nominees import Nominee
from chirpsieve.scan.scanner import Scanner
from chirpsieve.scan.shares import Share
from chirpsieve.search.matched_filter import measure
from chirpsieve.stream.chunk import SampleClock
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.threads import ThreadPool
from chirpsieve.templates.tiles import LOOK_AHEAD_S

THRESHOLD = 6.0


def white_blocks(chunks, f_low=30, block_s=1.0):
    conditioner = None
    for chunk in chunks:
        clock = SampleClock(chunk.sample_rate)
        settings = ConditioningSettings(f_low, block_s)
        conditioner = conditioner or Conditioner(clock, settings, ThreadPool())
        yield from conditioner.push(Samples(clock.index(chunk.gps_ns), chunk.data))


def scan_against_exact(simulation, bank, rows, chunks=None, or_louder=False):
    """For each signal whose exact SNR is above threshold, return that and the scan's, or None.

    With `or_louder`, a nominee of another template at that time counts too, if it is louder.
    """
    rate = simulation.noise.rate
    history, data = History(256 * rate), ScanData(Layout.of(bank, rate, warnings=False))
    inputs = ScanInputs(Share.whole(bank, False, None), ThreadPool(), data)
    scan = Scanner(inputs, THRESHOLD, bank.stride_s, Counter())
    indices = [SampleClock(rate).index(simulation.time_ns(s)) for s in simulation.transients]
    f_low = min(template.f_low for template in bank.templates)
    nominees, exact = [], []
    for block in white_blocks(chunks or simulation.chunks(), f_low, bank.stride_s):
        history.append(block)
        data.update(history, block.whitener, block.start)
        start, stop = (i - round(LOOK_AHEAD_S * rate) for i in (block.start, block.stop))
        nominees += scan.nominate(start, stop)
        for row, index in zip(rows, indices, strict=True):
            if start <= index < stop:
                truth = Nominee(row, index, 0, 0)
                exact.append(measure(truth, bank.templates[row], history, block, THRESHOLD))
    by_second = defaultdict(list)
    for nominee in nominees:
        for second in {(nominee.index + side * rate // 16) // rate for side in (-1, 1)}:
            by_second[second].append(nominee)
    return [
        (
            m.snr,
            max(
                (c.snr for c in by_second[m.index // rate] if _same(c, m, or_louder)), default=None
            ),
        )
        for m in exact
        if m is not None
    ]


def _same(nominee, measured, or_louder):
    stands_for = nominee.row == measured.row or (or_louder and nominee.snr > measured.snr)
    return stands_for and abs(nominee.index - measured.index) < measured.rate / 16
