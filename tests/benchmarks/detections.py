"""Search the catalogue's strain blind, and localise two of its mergers."""

import argparse
import tempfile
from pathlib import Path

from chirpsieve import find_candidates
from chirpsieve.stream.gpstime import format_duration
from chirpsieve.support.parallel import process_map
from tests.benchmarks import data_folder
from tests.benchmarks.trials import loaded, table

NGC_4993 = 197.45037, -23.38148


def search(row):
    paths = [data_folder() / name for name in row["files"].split()]
    return find_candidates(paths, bank=["bbh", "bns"] if row["name"] == "GW170817" else "bbh")


def describe(row):
    found, texts = search(row), []
    for each in found:
        snrs = ", ".join(f"{ifo} {trigger.snr:.1f}" for ifo, trigger in each.triggers.items())
        rate = f"{'< ' * each.far_is_limit}1 in {format_duration(1 / each.far_hz)}"
        stray = "" if abs(each.gps_ns / 1e9 - float(row["gps"])) < 0.2 else f"AT {each.id}: "
        texts.append(f"{stray}{snrs} | {each.rank:.1f} | {rate} | {each.p_astro:.2f}")
    ifos = "".join(sorted(Path(name).name[2:4] for name in row["files"].split()))
    return f"| {row['name']} | {row['network_snr']} | {ifos} | {' ; '.join(texts) or 'none'} |"


def catalogue():
    loaded("bbh"), loaded("bns")
    for line in process_map(describe, table("catalogue.csv")):
        print(line, flush=True)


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
