"""The released commit: its code, the files that it wrote, and the strain that it was given."""

import io
import os
import subprocess
import tarfile
from dataclasses import replace
from pathlib import Path

from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import rechunk
from tests.helpers.strain import HEAVY

COMMIT = "fb102fb"
FILES = Path(__file__).with_name(COMMIT)
TABLES = ("events.jsonl", "events.csv", "events.hdf5", "events.xml", "events.xml.gz")
STOPPED_S = 40  # the released daemon got this much of the strain

STRAIN = Simulation(
    50,
    [
        Signal(12.3, 15, HEAVY),
        Glitch(20.5, 300, "blip"),
        Signal(27.1, 12, HEAVY),
        Signal(47.2, 14, HEAVY),
    ],
    Noise(rate=512),
)


def seconds_of_strain():
    """Return the strain second by second. One second is bad, so that there is a gap."""
    chunks = rechunk(STRAIN.chunks(), 1)
    return [replace(chunk, good=second != 31) for second, chunk in enumerate(chunks)]


def environment(folder):
    """Unpack the released source, and return an environment in which Python imports it."""
    command = ["git", "archive", COMMIT, "src"]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as source:
        for member in filter(tarfile.TarInfo.isfile, source):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(source.extractfile(member).read())
    return os.environ | {"PYTHONPATH": str(folder / "src")}
