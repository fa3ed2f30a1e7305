"""Each statistic and each player's payoff against the value that a sweep varies, with bands."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nashflock.report.canvas import FAINT, INK, SERIES, panel_list, plain_ticks, shortened
from nashflock.sweep.grid import OPTION_PREFIX, Sweep, as_text, label_of
from nashflock.sweep.results import CONFIDENCE, Curve, Estimate, Measure, SweepResult

_MOST_PANELS = 9
_UNMEASURED = Estimate()
# How a band is drawn, by what it covers.
_BANDS: dict[str, dict[str, Any]] = {
    "equilibrium": {"label": "range at the equilibrium", "alpha": 0.3, "linewidth": 6},
    "sampling": {"label": f"{CONFIDENCE:.0%} band of sampling only", "linewidth": 1},
    "unbounded": {"label": "too rough to bound", "linestyle": ":", "linewidth": 1.2},
}


def _across(sweep: Sweep) -> str | None:
    """An option of the game before a setting, and of those the one with the most values."""
    return max(sweep.vary, key=lambda key: (key.startswith(OPTION_PREFIX), len(sweep.vary[key])), default=None)


def _panels(result: SweepResult) -> dict[str, Measure]:
    """By label. Players who are always paid alike share one."""
    statistics = {measure.name: measure for measure in result.measures if measure.player is None}
    payoffs = {f"payoff of {measure.player}": measure for measure in result.measures if measure.player is not None}
    means = np.array([[own.measures.get(m, _UNMEASURED).mean for m in payoffs.values()] for own in result.curves])
    if len(payoffs) > 1 and (means == means[:, :1]).all():
        payoffs = {f"payoff of each {result.runs[0].names.role}": next(iter(payoffs.values()))}
    return dict(itertools.islice((statistics | payoffs).items(), _MOST_PANELS))


def _draw(axes: Axes, places: np.ndarray, curves: Sequence[Curve], measure: Measure, joined: bool, style: dict) -> None:
    estimates = [curve.measures.get(measure, _UNMEASURED) for curve in curves]
    mean, low, high = np.transpose([own[:3] for own in estimates])
    axes.plot(places, mean, "o", markersize=4.5, color=style["color"], linestyle=style["linestyle"] * joined)
    for covers, look in _BANDS.items():
        if not (at := np.array([own.covers == covers for own in estimates]) & (low <= high)).any():
            continue
        if covers == "unbounded":
            axes.vlines(places[at], 0, 1, transform=axes.get_xaxis_transform(), color=style["color"], **look)
        else:
            axes.vlines(places[at], low[at], high[at], color=style["color"], **look)
        if joined and covers == "equilibrium":
            axes.fill_between(places, low, high, where=at.tolist(), color=style["color"], alpha=0.12, linewidth=0)
    doubtful = [curve.qualities.keys() != {"close"} for curve in curves]
    axes.plot(places[doubtful], mean[doubtful], "o", color=style["color"], markerfacecolor="white", markersize=4.5)


def outcomes_figure(result: SweepResult) -> Figure:
    across, panels = _across(result.sweep), _panels(result)
    values: list[Any] = result.sweep.vary[across] if across else ["all runs"]
    joined = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    lines: dict[str, list[tuple[float, Curve]]] = {}
    for curve in result.curves:
        value = curve.values[across] if across else values[0]
        label = label_of({key: own for key, own in curve.values.items() if key != across})
        lines.setdefault(label, []).append((float(str(value)) if joined else values.index(value), curve))
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    width, height = {1: (6.2, 3.9), 2: (3.7, 3.0), 3: (2.45, 2.45)}[columns]
    footer = 0.2 + 0.2 * -(-(len(lines) + 4) // 3)
    figure, grid = panel_list(len(panels), columns, width, height, footer=footer, across=0.95)
    looks = itertools.cycle(itertools.product(("-", "--", ":"), SERIES))
    styles: dict[str, Any] = {
        label: {"linestyle": dashes, "color": colour} for label, (dashes, colour) in zip(lines, looks, strict=False)
    }
    for axes, panel in zip(grid, panels, strict=True):
        for index, (label, points) in enumerate(lines.items()):
            places, curves = zip(*sorted(points, key=lambda point: point[0]), strict=True)
            offset = 0 if joined else 0.4 * ((index + 0.5) / len(lines) - 0.5)
            _draw(axes, np.array(places) + offset, curves, panels[panel], joined, styles[label])
        axes.set(xlabel=shortened((across or "").removeprefix(OPTION_PREFIX)), ylabel=shortened(panel))
        if panels[panel].player is not None:
            axes.set_title("bands leave out the solutions' own error", size=8)
        axes.grid(axis="y", color=FAINT, linewidth=0.4)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(plain_ticks())
        if not joined:
            axes.set_xticks(range(len(values)), [shortened(as_text(value), 60 // len(values) + 4) for value in values])
            axes.set_xlim(-0.6, len(values) - 0.4)
    marks = {shortened(label): Line2D([], [], **style) for label, style in styles.items() if label}
    drawn = {band.get_label() for axes in figure.axes for band in axes.collections}
    marks |= {look["label"]: Line2D([], [], color=INK, **look) for look in _BANDS.values() if look["label"] in drawn}
    if any(curve.qualities.keys() != {"close"} for curve in result.curves):
        marks["not verified as close"] = Line2D([], [], linestyle="", marker="o", color=INK, markerfacecolor="white")
    figure.legend(list(marks.values()), list(marks), loc="lower center", ncols=3)
    return figure
