"""Panels with a row for each of many players, on one scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from nashflock.report.canvas import FAINT, LEARNED, even_parts, panel_list, plain_ticks, short_name, shortened
from nashflock_games.names import Names
from nashflock_solver.evaluation.result import Evaluation

MOST_ROWS = 25


def label_rows(axes: Axes, labels: Sequence[str], x_label: str) -> None:
    axes.set(xlabel=shortened(x_label), ylim=(len(labels) - 0.5, -0.5))
    axes.set_yticks(range(len(labels)), labels)
    axes.yaxis.tick_right()
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(plain_ticks())


def rows_figure(players: Sequence[str], x_label: str, marks: Mapping[str, tuple[ArrayLike, dict[str, Any]]]) -> Figure:
    """Each of the `marks` has a number for each player, and a style."""
    parts = even_parts(len(players), MOST_ROWS)
    width, height = 6.2 if len(parts) == 1 else 2.7, 0.2 * -(-len(players) // len(parts))
    figure, panels = panel_list(len(parts), 2, width, height, footer=0.3, across=0.2, aside=1.6)
    for axes, part in zip(panels, parts, strict=True):
        if axes is not panels[0]:
            axes.sharex(panels[0])
        for label, (values, style) in marks.items():
            own = np.asarray(values)[part]
            look: dict[str, Any] = {"marker": "o", "markersize": 5, "label": label, "clip_on": False} | style
            axes.plot(own, range(len(own)), linestyle="", **look)
        label_rows(axes, [short_name(name) for name in players[part]], x_label)
        axes.grid(color=FAINT, linewidth=0.4)
    figure.legend(handles=list(panels[0].lines), loc="lower center", ncols=len(marks))
    return figure


def gaps_figure(result: Evaluation, names: Names) -> Figure:
    players = {names.player(index): own for index, own in enumerate(result.players) if not own.fixed}
    ends = np.array([(own.low, own.gap, own.high) for own in players.values()])
    # A range without an upper end runs to the edge.
    edge = 1.05 * ends[np.isfinite(ends)].max() or 1.0
    low, gap, high = ends.clip(max=edge).T
    figure = rows_figure(list(players), "gap", {"gap, in its range": (gap, {"color": LEARNED})})
    for axes, part in zip(figure.axes, even_parts(len(players), MOST_ROWS), strict=True):
        axes.hlines(range(len(gap[part])), low[part], high[part], color=LEARNED, alpha=0.3, linewidth=6)
        axes.set_xlim(0, edge)
    return figure
