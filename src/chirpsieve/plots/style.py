"""What all figures have in common."""

import base64
import io
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.scale import LogScale
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from chirpsieve.errors import InputError
from chirpsieve.support.atomic import check_writable, replacing

SIGNAL = "#1769aa"
SPURIOUS = "#c62828"
EXPECTED = "#444444"
PASSED = "#17803d"
FIGURE_SUFFIXES = ".png", ".pdf", ".svg"

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def own_style(draw: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run with Matplotlib's own defaults, which GWpy and a user's matplotlibrc both change."""

    @wraps(draw)
    def styled(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with matplotlib.style.context("default"):
            return draw(*args, **kwargs)

    return styled


class _Axes(Axes):
    """GWpy registers its own classes under Matplotlib's names, so these are asked for by class."""

    def set_xscale(self, value: Any, **kwargs: Any) -> None:
        super().set_xscale(LogScale(self.xaxis) if value == "log" else value, **kwargs)

    def set_yscale(self, value: Any, **kwargs: Any) -> None:
        super().set_yscale(LogScale(self.yaxis) if value == "log" else value, **kwargs)


class _Figure(Figure):
    """Ticks and fonts are only settled when it is drawn, so that needs our style too."""

    draw, savefig = own_style(Figure.draw), own_style(Figure.savefig)

    def add_subplot(self, *args: Any, **kwargs: Any) -> Any:
        return super().add_subplot(*args, **{"axes_class": _Axes, **kwargs})

    def add_axes(self, *args: Any, **kwargs: Any) -> Any:
        return super().add_axes(*args, **{"axes_class": _Axes, **kwargs})

    def _repr_png_(self) -> bytes:
        """Jupyter draws a plain figure only once pyplot has been used."""
        return as_png(self)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def as_data_url(png: bytes) -> str:
    """Return an image in the form that a page needs no other file for."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def check_figure_output(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{path}: the name must end in .png, .pdf or .svg")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix.lower()[1:], dpi=100)


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that needs no display, and leaves no global state. Use `own_style` too."""
    return _Figure(figsize=(width, height), layout="constrained")


def plain_log_ticks(axes: Axes, which: str = "x") -> None:
    """Use a logarithmic axis that is labelled 20, 50, 100 rather than with powers."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
