"""Run PyCBC's own search program on a strain file, as the manual's recipe does."""

import subprocess
import sys
from pathlib import Path

import h5py

OPTIONS = """
--approximant IMRPhenomD --low-frequency-cutoff 30 --strain-high-pass 20
--pad-data 2 --segment-length 16 --segment-start-pad 4 --segment-end-pad 2
--psd-estimation median --psd-segment-length 2 --psd-segment-stride 1 --psd-inverse-length 2
--snr-threshold 5.5 --cluster-function symmetric --cluster-window 1 --chisq-bins 16
"""


def pycbc_inspiral(strain, bank, folder):
    """Return the file of triggers. The program reads only frames, so it gets a copy in one."""
    from pycbc.frame import write_frame
    from pycbc.types import TimeSeries

    with h5py.File(strain) as file:
        samples, ifo = file["strain/Strain"], f"{strain.name[0]}1"
        start = int(samples.attrs["Xstart"])
        series = TimeSeries(samples[:].astype(float), samples.attrs["Xspacing"], epoch=start)
    frame, output = folder / f"{strain.stem}.gwf", folder / f"{strain.stem}.hdf"
    write_frame(str(frame), f"{ifo}:STRAIN", series)
    command = [Path(sys.executable).with_name("pycbc_inspiral"), *OPTIONS.split()]
    command += ["--frame-files", frame, "--channel-name", f"{ifo}:STRAIN"]
    command += ["--gps-start-time", start + 2, "--gps-end-time", start + int(series.duration) - 2]
    command += ["--sample-rate", min(round(series.sample_rate), 2048)]
    command += ["--bank-file", bank, "--output", output]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]
    return output
