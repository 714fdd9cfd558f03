"""A picture of a multi-order sky map."""

from pathlib import Path

import astropy_healpix as healpix
import numpy as np
from astropy import units
from astropy.io import fits
from matplotlib.projections.geo import MollweideAxes

from chirpsieve.plots.style import as_png, new_figure, own_style
from chirpsieve.support.arrays import FloatArray, IntArray

_LEVELS = 0.5, 0.9
_FINEST = 29  # HEALPix's highest order
_CHARACTERS = 12, 72


class _Map:
    """Each pixel's `level` is the probability of all that are at least as dense."""

    def __init__(self, path: Path) -> None:
        table = fits.getdata(path, 1)
        self.density = table["PROBDENSITY"].astype(float)
        orders, pixels = healpix.uniq_to_level_ipix(table["UNIQ"].astype(np.int64))
        areas, best_first = np.pi / 3 / 4.0**orders, np.argsort(-self.density)
        self.levels = np.empty(len(areas))
        self.levels[best_first] = np.cumsum((self.density * areas)[best_first])
        area_deg2 = areas[self.levels <= _LEVELS[-1]].sum() * np.degrees(1) ** 2
        self.caption = f"90% within {area_deg2:,.0f} deg²"
        self._firsts = pixels << 2 * (_FINEST - orders)  # a pixel is a range of the finest ones

    def rows_at(self, ra: FloatArray, dec: FloatArray) -> IntArray:
        """Return the pixel at each declination and right ascension."""
        angles, order = np.meshgrid(ra, dec) * units.rad, np.argsort(self._firsts)
        finest = healpix.lonlat_to_healpix(*angles, 2**_FINEST, order="nested")
        return np.asarray(order[np.searchsorted(self._firsts[order], finest, "right") - 1])


def sky_map_text(path: Path) -> str:
    """Return a map for a terminal. Right ascension rises to the left, as on the sky."""
    sky, (height, width), fine = _Map(path), _CHARACTERS, 16
    ra, dec = np.linspace(2 * np.pi, 0, width * fine), np.linspace(1.57, -1.57, height * fine)
    levels = sky.levels[sky.rows_at(ra, dec)].reshape(height, fine, width, fine).min(axis=(1, 3))
    lines = map("".join, np.array(list("#+."))[np.digitize(levels, _LEVELS)])
    return "\n".join([*lines, f"24h{sky.caption + ' (+); # has half':^{width - 5}}0h"])


@own_style
def sky_map_png(path: Path, title: str) -> bytes:
    sky = _Map(path)
    x, y = np.linspace(-np.pi, np.pi, 1081), np.linspace(-np.pi / 2, np.pi / 2, 541)
    rows = sky.rows_at(np.pi - x, y)
    figure = new_figure(7, 3.9)
    axes = figure.add_subplot(axes_class=MollweideAxes)
    axes.pcolormesh(x, y, sky.density[rows], cmap="YlOrRd")
    axes.contour(x, y, sky.levels[rows], _LEVELS, colors="k", linewidths=0.5)
    hours = np.arange(21, 0, -3)
    axes.set_xticks(np.pi * (1 - hours / 12), [f"{hour}h" for hour in hours])
    axes.set_yticks(np.radians(np.arange(-60, 61, 30)))
    axes.grid(alpha=0.4)
    axes.set_title(f"{title}: {sky.caption}", parse_math=False, pad=12)
    return as_png(figure)
