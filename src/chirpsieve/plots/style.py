"""What all figures have in common."""

import base64
import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from chirpsieve.errors import InputError
from chirpsieve.support.atomic import check_writable, replacing

SIGNAL = "#1769aa"
SPURIOUS = "#c62828"
EXPECTED = "#444444"
PASSED = "#17803d"


class _NotebookFigure(Figure):
    """Jupyter draws a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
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
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: the name must end in .png, .pdf or .svg")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix.lower()[1:], dpi=100)


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that needs no display, and leaves no global state."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def plain_log_ticks(axes: Axes, which: str = "x") -> None:
    """Use a logarithmic axis that is labelled 20, 50, 100 rather than with powers."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
