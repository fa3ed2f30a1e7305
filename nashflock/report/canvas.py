"""Figures that need no pyplot and no display, in one style."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
LEARNED, KNOWN, DEVIATION = "#0072b2", "#009e73", "#d55e00"
SERIES = (LEARNED, "#e69f00", "#cc79a7", "#56b4e9", "#555555", "#b8a900")
INK, FAINT = "#333a42", "#b6bdc6"

_STYLE: Any = {
    "figure.dpi": 110,
    "figure.facecolor": "white",
    "font.size": 9,
    "text.color": INK,
    "text.usetex": False,
    "axes.titlesize": 9.5,
    # A fixed height spares matplotlib from measuring every tick label to place the title.
    "axes.titley": 1.0,
    "axes.labelcolor": INK,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


class Picture(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def panel_grid(
    rows: int, columns: int, width: float, height: float, footer: float = 0
) -> tuple[Figure, list[list[Axes]]]:
    """Panels of a size in inches. Margins are fixed, since automatic layout would draw everything twice."""
    left, right, top, bottom, across, down = 0.8, 0.2, 0.35, 0.5 + footer, 0.65, 0.8
    total_width = left + right + columns * width + (columns - 1) * across
    total_height = top + bottom + rows * height + (rows - 1) * down
    figure = Picture(figsize=(total_width, total_height))

    def panel(row: int, column: int) -> Axes:
        x, y = left + column * (width + across), bottom + (rows - 1 - row) * (height + down)
        return figure.add_axes((x / total_width, y / total_height, width / total_width, height / total_height))

    return figure, [[panel(row, column) for column in range(columns)] for row in range(rows)]
