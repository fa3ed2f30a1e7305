"""Mean NashConv over training, with a band for each combination of values."""

import io
import itertools
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from nashflock.sweep.results import CONFIDENCE, Curve, SweepResult
from nashflock_solver.storage.files import write_atomically

PLOT = "nashconv.png"
_MOST_IN_LEGEND = 40


def _short(text: str) -> str:
    """With dollar signs escaped, which would otherwise start a formula."""
    return textwrap.fill(text[:160], 60).replace("$", r"\$")


def draw_curves(axes: Axes, curves: Sequence[Curve]) -> None:
    """Labels the lines, and leaves the legend to the caller. Readings of zero lie on the lower edge."""
    positive = np.concatenate([curve.mean[curve.mean > 0] for curve in curves])
    floor = positive.min() / 4 if len(positive) else 0.0
    styles = itertools.cycle(itertools.product(("-", "--", ":", "-."), colormaps["tab10"](range(10))))
    for curve, (dashes, colour) in zip(curves, styles, strict=False):
        mean, low, high = (np.maximum(array, floor) for array in (curve.mean, curve.low, curve.high))
        axes.plot(curve.iterations, mean, linestyle=dashes, marker=".", color=colour, label=_short(curve.label))
        axes.fill_between(curve.iterations, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.set(xlabel="iteration", ylabel="NashConv", yscale="log" if floor else "linear")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def write_plot(result: SweepResult) -> None:
    if not result.curves:
        (result.out / PLOT).unlink(missing_ok=True)
        return
    figure = Figure(figsize=(9, max(4.8, 0.22 * min(len(result.curves), _MOST_IN_LEGEND))), layout="constrained")
    axes = figure.subplots()
    draw_curves(axes, result.curves)
    fewest, most = (end(curve.seeds for curve in result.curves) for end in (min, max))
    seeds = f"{fewest} to {most}" if fewest < most else most
    caption = f"mean of {seeds} seeds, with {CONFIDENCE:.0%} BCa bootstrap bands" if most > 1 else "one seed"
    axes.set_title(f"{_short(result.sweep.game.name.rpartition('/')[2])}: {caption}", loc="left", fontsize="medium")
    if result.sweep.vary:
        lines = list(axes.lines)[:_MOST_IN_LEGEND]
        labels = [str(line.get_label()) for line in lines]
        figure.legend(lines, labels, loc="outside right upper", frameon=False, fontsize="small")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    write_atomically(result.out / PLOT, picture.getvalue())
