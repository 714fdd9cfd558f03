"""Search for the catalogue's mergers blind, and localise two of them."""

import argparse
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np

from chirpsieve import find_candidates
from chirpsieve.simulation.network import NetworkSimulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.stream.gpstime import format_duration
from tests.benchmarks import data_folder
from tests.benchmarks.challenge import MONTH_S
from tests.benchmarks.observatory import batches_of, judged
from tests.benchmarks.trials import archive_of, table

NGC_4993 = 197.45037, -23.38148
SPLICED = "real_mergers/{0[0]}-{0}_REAL_MERGERS-1400100000-976.hdf5"
SPECTRA = {"H1": "H1_9", "L1": "L1_10"}  # with which those files were coloured
LEAST_CHIRP_MASS = 20  # the files have only a part of a lighter merger


class O3Noise(Noise):
    """Its `curve` is a column of o3a_psds.csv."""

    @cached_property
    def psd(self):
        spectra = np.genfromtxt(data_folder() / "o3a_psds.csv", delimiter=",", names=True)
        return np.interp(self.frequencies, spectra["frequency"], spectra[self.curve])


def search(row):
    paths = [data_folder() / name for name in row["files"].split()]
    return find_candidates(paths, bank=["bbh", "bns"] if row["name"] == "GW170817" else "bbh")


def catalogue():
    """Search the playground as one run, and name each candidate's merger."""
    rows = table("catalogue.csv")
    for each in find_candidates(data_folder() / "playground", far_threshold=1 / 100):
        near = [row for row in rows if abs(each.gps_ns / 1e9 - float(row["gps"])) < 0.2]
        name = f"{near[0]['name']}, SNR {near[0]['network_snr']}" if near else "not catalogued"
        snrs = ", ".join(f"{ifo} {trigger.snr:.1f}" for ifo, trigger in each.triggers.items())
        rate = f"{'< ' * each.far_is_limit}1 in {format_duration(1 / each.far_hz)}"
        print(name, "".join(each.searched), snrs, rate, f"{each.p_astro:.3f}", sep=" | ")


def spliced():
    """Judge real mergers in Gaussian noise against the background of 68 minutes of such noise."""
    noises = {ifo: O3Noise(name, 2048, seed) for seed, (ifo, name) in enumerate(SPECTRA.items())}
    noise = {ifo: own.chunks() for ifo, own in NetworkSimulation(4096, noises).detectors.items()}
    background = judged("bbh", batches_of("bbh", noise), 1e-3)[1].background.closed()
    strain = {ifo: archive_of(SPLICED.format(ifo)).chunks() for ifo in SPECTRA}
    candidates, rates = judged("bbh", batches_of("bbh", strain), 1e-2, background)[0], []
    for row in table("real_mergers/mergers.csv"):
        if float(row["chirp_mass"]) > LEAST_CHIRP_MASS:
            near = [c for c in candidates if abs(c.gps_ns / 1e9 - float(row["gps"])) < 0.2]
            rates.append(min((c.far_hz * MONTH_S for c in near), default=np.inf))
            seen = [f"SNR {c.network_snr:.1f}, rank {c.rank:.1f}" for c in near]
            print(row["name"], f"{rates[-1]:.3g} a month", *seen, sep=" | ")
    print(f"{sum(rate <= 1 for rate in rates)} of {len(rates)} are found at one a month")


def sky_maps():
    from astropy.coordinates import SkyCoord
    from ligo.skymap import io, postprocess

    for row in table("catalogue.csv"):
        if row["name"] in ("GW170814", "GW170817"):
            with tempfile.TemporaryDirectory() as folder:
                search(row).write_alerts(folder, sky_maps=True)
                [path] = Path(folder).glob("*.multiorder.fits")
                sky_map = io.read_sky_map(str(path), moc=True)
            match = postprocess.crossmatch(sky_map, SkyCoord(*NGC_4993, unit="deg"), [0.9])
            host = f"; NGC 4993 is at the {match.searched_prob:.0%} level" * ("817" in row["name"])
            print(
                f"{row['name']}: 90% within {match.contour_areas[0]:.0f} square degrees, at "
                f"{sky_map.meta['distmean']:.0f} ± {sky_map.meta['diststd']:.0f} Mpc{host}"
            )


if __name__ == "__main__":
    parts = {"catalogue": catalogue, "spliced": spliced, "sky-maps": sky_maps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
