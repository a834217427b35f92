"""The look of a study's figures."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
INK, GREY, PALE = "#1c2530", "#77818c", "#c9d0d8"
WIDTH_IN = 10.0

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "grid.color": "#e8ecf0",
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "text.color": INK,
    # A sensor's name may hold dollar signs.
    "text.parse_math": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def styled_figure(height_in: float) -> Iterator[Figure]:
    """A figure as wide as the page, with the style in force until the block ends."""
    with matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(WIDTH_IN, height_in), layout="constrained")


def shades(count: int) -> list[Any]:
    """Colours for an ordered set of curves, from dark to light."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)))


def draw_png(figure: Figure) -> bytes:
    """The figure as an image sharp enough to print."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log" and axis.isDefault_majfmt:
                _label_plainly(axis)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks still stands in the text and the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return buffer.getvalue()


def _label_plainly(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    if high < 50 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
    axis.set_major_formatter(FuncFormatter(_log_label))
    axis.set_minor_formatter(NullFormatter())


def _log_label(value: float, _: Any) -> str:
    if 1e-3 <= value < 1e6:
        return f"{value:,g}"
    digits, exponent = f"{value:.0e}".split("e")
    return ("" if digits == "1" else f"{digits}×") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
