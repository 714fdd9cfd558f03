"""Time SGNL's filter and trigger finder on white noise. This runs in SGNL's own environment.

It gets one sub-bank from the middle of a bank, as SGNL's own benchmarks do, and copies of it.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

SUB_BANK = 500
COPIES = 1, 2, 4, 8, 16
SVD_FILE = "H1-0000_SVD_BANK-0-0.xml.gz"
SHORT_S, LONG_S = 12, 28
BANK_ARRAYS = (
    "autocorrelation_banks",
    "autocorrelation_length_mask",
    "autocorrelation_lengths",
    "template_ids",
    "bankids_map",
    "end_time_delta",
    "template_durations",
)


def run(program, options):
    subprocess.run([Path(sys.executable).with_name(program), *options.split()], check=True)


def stay_offline():
    """SGNL imports gpstime, which downloads a leap-second table unless it finds a current one."""
    folder, expiry = Path("gpstime"), round(time.time()) + 2208988800 + 86400
    folder.mkdir(exist_ok=True)
    (folder / "leap-seconds.list").write_text(f"#@ {expiry}\n2272060800 10\n3692217600 37\n")
    os.environ["XDG_CACHE_HOME"] = str(Path.cwd())


def decompose(bank):
    import lal.series
    import lalsimulation
    from igwn_ligolw import lsctables, utils

    document = utils.load_filename(bank)
    for number, row in enumerate(lsctables.SnglInspiralTable.get_table(document)):
        row.template_id, row.ifo = number, "H1"
    utils.write_filename(document, bank)
    psd = lal.CreateREAL8FrequencySeries("H1", 0, 0, 0.125, lal.Unit("s strain^2"), 16385)
    lalsimulation.SimNoisePSDaLIGOaLIGO140MpcT1800545(psd, 9)
    psd.data.data[psd.data.data == 0] = psd.data.data.max()
    utils.write_filename(lal.series.make_psd_xmldoc({"H1": psd}), "psd.xml.gz")
    run(
        "sgnl-inspiral-bank-splitter",
        f"{bank} --n {SUB_BANK} --overlap 0 --instrument H1 --f-low 25 --f-final 1024 "
        "--approximant 0:10000:IMRPhenomD --group-by-chi 1 --num-banks 1 "
        "--num-banks-force --bank-name bbh --stats-file stats.json",
    )
    parts = sorted(Path().glob("*SPLIT*"))
    run(
        "sgnl-inspiral-svd-bank",
        f"--reference-psd psd.xml.gz --flow 25 --sample-rate 2048 --write-svd-bank {SVD_FILE} "
        f"--template-banks {parts[len(parts) // 2]}",
    )


def search_s(bank, duration_s):
    import torch
    from sgn import NullSink
    from sgn.apps import Pipeline
    from sgnl.transforms import Itacacac, lloid
    from sgnts.sources import FakeSeriesSource

    torch.set_num_threads(1)
    rate, pipeline = bank.bank_metadata["maxrate"], Pipeline()
    signals = {"H1": {"signal_type": "white", "rate": rate}}
    pipeline.insert(
        FakeSeriesSource(name="noise", source_pad_names=("H1",), signals=signals, end=duration_s)
    )
    snr = lloid(pipeline, bank, {"H1": "noise:src:H1"}, -1, "cpu", torch.float32)
    triggers = Itacacac(
        name="triggers",
        sink_pad_names=("H1",),
        sample_rate=rate,
        trigger_finding_duration=1,
        snr_min=4,
        stillsuit_pad="out",
        **{name: getattr(bank, name) for name in BANK_ARRAYS},
    )
    links = {"triggers:snk:H1": snr["H1"], "sink:snk:out": "triggers:src:out"}
    pipeline.insert(triggers, NullSink(name="sink", sink_pad_names=("out",)), link_map=links)
    started = time.perf_counter()
    pipeline.run()
    return time.perf_counter() - started


def rate(copies):
    from sgnl.sort_bank import SortedBank, group_and_read_banks

    banks = group_and_read_banks([SVD_FILE], nsubbank_pretend=copies)
    count = copies * len(banks["H1"][0].sngl_inspiral_table)
    bank = SortedBank(banks, nsubbank_pretend=copies)
    search_s(bank, SHORT_S)
    return count * (LONG_S - SHORT_S) / (search_s(bank, LONG_S) - search_s(bank, SHORT_S))


if __name__ == "__main__":
    stay_offline()
    if not Path(SVD_FILE).exists():
        decompose(sys.argv[1])
    rates = {copies: round(rate(copies)) for copies in COPIES}
    print(f"SGNL, by copies of the sub-bank: {rates}", file=sys.stderr)
    print(max(rates.values()))
