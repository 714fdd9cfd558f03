"""A sky map as the field takes it: a multi-order FITS file, with distances."""

from datetime import UTC, datetime
from io import BytesIO

import astropy_healpix as healpix
from astropy.io import fits

from chirpsieve.estimation.location import Location
from chirpsieve.estimation.observation import Observation
from chirpsieve.stream.gpstime import format_iso
from chirpsieve.version import __version__

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def sky_map_file(location: Location, name: str, seen: Observation) -> bytes:
    """Return the file's content, with the keywords that ligo.skymap writes."""
    mu, sigma, norm = location.ansatz()
    columns = [
        fits.Column("UNIQ", "K", array=location.uniq),
        fits.Column("PROBDENSITY", "D", "sr-1", array=location.density),
        fits.Column("DISTMU", "D", "Mpc", array=mu),
        fits.Column("DISTSIGMA", "D", "Mpc", array=sigma),
        fits.Column("DISTNORM", "D", "Mpc-2", array=norm),
    ]
    mean_mpc, std_mpc = location.distance_moments()
    observed = format_iso(seen.gps_ns)
    minute = datetime.fromisoformat(observed[:16]).replace(tzinfo=UTC)  # it may have 61 seconds
    header = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NUNIQ",
        "COORDSYS": "C",
        "MOCORDER": int(healpix.uniq_to_level_ipix(location.uniq.max())[0]),
        "INDXSCHM": "EXPLICIT",
        "OBJECT": name,
        "INSTRUME": ",".join(sorted(seen.evidence)),
        "DATE-OBS": observed.removesuffix("Z"),
        "MJD-OBS": ((minute - _MJD_ZERO).total_seconds() + float(observed[17:-1])) / 86400,
        "DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
        "CREATOR": "chirpsieve",
        "ORIGIN": f"chirpsieve {__version__}",
        "DISTMEAN": mean_mpc,
        "DISTSTD": std_mpc,
    }
    table = fits.BinTableHDU.from_columns(columns, fits.Header(header))
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(file := BytesIO())
    return file.getvalue()
