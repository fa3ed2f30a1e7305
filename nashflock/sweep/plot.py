"""A sweep's figures: its outcomes against what it varies, and mean NashConv over training."""

import itertools
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from nashflock.report.canvas import Figures, Picture, house_style, plain_ticks
from nashflock.sweep.outcomes import outcomes_figure
from nashflock.sweep.results import CONFIDENCE, Curve, SweepResult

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
    axes.yaxis.set_major_formatter(plain_ticks())
    axes.yaxis.set_minor_formatter(plain_ticks() if floor and positive.max() < 8 * positive.min() else "")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def sweep_figures(result: SweepResult) -> Figures:
    """`outcomes` and `nashconv`; none before a run has finished."""
    if not result.curves:
        return Figures()
    with house_style():
        outcomes = outcomes_figure(result)
    return Figures(outcomes=outcomes, nashconv=_nashconv_figure(result))


def write_plot(result: SweepResult) -> None:
    for name in () if result.curves else ("outcomes", "nashconv"):
        (result.out / f"{name}.png").unlink(missing_ok=True)
    sweep_figures(result).save(result.out, "png")


def _nashconv_figure(result: SweepResult) -> Figure:
    height = max(4.8, 0.22 * min(len(result.curves), _MOST_IN_LEGEND))
    figure = Picture(figsize=(9, height), dpi=130, layout="constrained")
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
    return figure
