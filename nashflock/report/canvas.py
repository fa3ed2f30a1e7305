"""Figures that need no pyplot and no display, in one style."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from nashflock_games.errors import InputError
from nashflock_games.markup import as_html, tag
from nashflock_games.wording import amount
from nashflock_solver.storage.files import storage_error, write_atomically

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
LEARNED, KNOWN, DEVIATION = "#0072b2", "#009e73", "#d55e00"
SERIES = (LEARNED, "#e69f00", "#cc79a7", "#56b4e9", "#555555", "#b8a900")
# With two of Tol's, for a panel of many players.
CROWD = (*SERIES, KNOWN, DEVIATION, "#332288", "#882255")
INK, FAINT = "#333a42", "#b6bdc6"
FORMATS = ("png", "pdf", "svg")
_LONGEST_LABEL = 40

_STYLE: Any = {
    "figure.dpi": 110,
    "figure.facecolor": "white",
    "font.size": 9,
    "text.color": INK,
    "text.usetex": False,
    # A name with dollar signs in it is no formula.
    "text.parse_math": False,
    # Journals refuse the default, Type 3. Text in an SVG stays text, so that it can be edited.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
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


def require_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"Unknown format {format!r}. The formats are: {', '.join(FORMATS)}.")


def rendered(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    quickly: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
    figure.savefig(buffer, format=format, dpi=figure.dpi, **quickly)
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    return rendered(figure, "png")


def shortened(label: str, longest: int = _LONGEST_LABEL) -> str:
    return label if len(label) <= longest else label[: longest - 1] + "…"


def short_name(name: str, longest: int = 24) -> str:
    """Keeps the end, where a number may tell it from others."""
    return name if len(name) <= longest else shortened(name, longest - 8) + name[-8:]


def plain_ticks() -> FuncFormatter:
    """11,450, where the default would put a power of ten in the corner."""
    return FuncFormatter(lambda value, _: amount(float(f"{value:.12g}") if abs(value) > 1e-14 else 0.0, 7))


def data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


class Picture(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
            super().savefig(*arguments, **keywords)


class Figures(dict[str, Figure]):
    """Figures by name. A notebook shows them all."""

    def save(self, folder: str | PathLike[str], format: str = "pdf") -> list[Path]:
        """Writes each as NAME.pdf, .svg or .png."""
        require_format(format)
        paths = [Path(folder).expanduser() / f"{name}.{format}" for name in self]
        for path, figure in zip(paths, self.values(), strict=True):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise storage_error(path.parent, error) from error
            write_atomically(path, rendered(figure, format))
        return paths

    def _repr_html_(self) -> str:
        return "<br>".join(as_html(tag("img", alt=name, src=data_url(png(figure)))) for name, figure in self.items())


def panel_grid(
    rows: int, columns: int, width: float, height: float, footer: float = 0, across: float = 0.65, aside: float = 0
) -> tuple[Figure, list[list[Axes]]]:
    """Panels of a size in inches. Margins are fixed, since automatic layout would draw everything twice.

    `aside` is room on the right of each panel.
    """
    left, right, top, bottom, down, across = 0.9, 0.25 + aside, 0.35, 0.55 + footer, 0.85, across + aside
    total_width = left + right + columns * width + (columns - 1) * across
    total_height = top + bottom + rows * height + (rows - 1) * down
    figure = Picture(figsize=(total_width, total_height))

    def panel(row: int, column: int) -> Axes:
        x, y = left + column * (width + across), bottom + (rows - 1 - row) * (height + down)
        return figure.add_axes((x / total_width, y / total_height, width / total_width, height / total_height))

    return figure, [[panel(row, column) for column in range(columns)] for row in range(rows)]


def panel_list(count: int, columns: int, width: float, height: float, **room: float) -> tuple[Figure, list[Axes]]:
    """So many panels, row by row."""
    figure, rows = panel_grid(-(-count // columns), min(count, columns), width, height, **room)
    panels = [axes for row in rows for axes in row]
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def even_parts(count: int, most: int) -> list[slice]:
    parts = -(-count // most)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
