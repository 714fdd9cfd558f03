"""Search the catalogue's strain blind, and localise two of its mergers."""

import argparse
import tempfile
from pathlib import Path

from chirpsieve import find_candidates
from chirpsieve.stream.gpstime import format_duration
from tests.benchmarks import data_folder
from tests.benchmarks.trials import table

NGC_4993 = 197.45037, -23.38148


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
    parts = {"catalogue": catalogue, "sky-maps": sky_maps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
