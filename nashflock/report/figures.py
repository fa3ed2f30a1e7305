"""The pictures of a run. They need no game; given one, they show its known equilibrium too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nashflock.report.canvas import DEVIATION, KNOWN, LEARNED, Figures, house_style, panel_grid, shortened
from nashflock.report.convergence import nashconv_figure
from nashflock.report.equilibrium import equilibrium_figure
from nashflock.report.scenes import scenes, shown_rounds
from nashflock.report.slices import slices
from nashflock.report.views import View, view_for
from nashflock_games.game import AnyGame
from nashflock_solver.evaluation.result import Deviation
from nashflock_solver.storage.records import RunRecord

_RESPONSE: dict[str, Any] = {"marker": "x", "markersize": 4, "markeredgewidth": 0.9, "label": "best response"}
_DEVIATION: dict[str, Any] = {
    "marker": "*",
    "markersize": 15,
    "markeredgecolor": "white",
    "label": "most profitable deviation",
}


def _strategies_figure(views: Sequence[View], titles: Sequence[str]) -> Figure:
    has_known = any(view.scene.known is not None for view in views)
    figure, rows = panel_grid(len(views), len(titles) + has_known, 1.75, 1.75)
    for view, row in zip(views, rows, strict=True):
        for axes, title, actions in zip(row, titles, view.scene.stages, strict=False):
            view.draw(axes, actions, LEARNED)
            axes.set_title(title)
        if view.scene.known is not None:
            view.draw(row[-1], view.scene.known, KNOWN)
            row[-1].set_title("known equilibrium")
        elif has_known:
            row[-1].set_axis_off()
        for axes in row[1:]:
            axes.set_ylabel("")
        box = row[0].get_position(original=True)
        label = "\n".join(shortened(line, 24) for line in view.scene.label.replace(", seeing", "\nseeing").split("\n"))
        figure.text(0.05 / figure.get_figwidth(), (box.y0 + box.y1) / 2, label, rotation=90, va="center", weight="bold")
    return figure


def _mark(axes: Axes, view: View, deviations: Sequence[Deviation], style: dict[str, Any]) -> None:
    points = view.place(np.array([d.observation for d in deviations]), np.array([d.action for d in deviations]))
    axes.plot(*points.T, linestyle="", color=DEVIATION, scalex=False, scaley=False, clip_on=style is _RESPONSE, **style)


def _deviations_figure(views: Sequence[View]) -> Figure:
    side = 3.2 if len(views) <= 2 else 2.4
    figure, [row] = panel_grid(1, len(views), side, side, footer=0.3)
    styles: dict[str, dict[str, Any]] = {}
    for view, axes in zip(views, row, strict=True):
        scene = view.scene
        view.draw(axes, scene.stages[-1], LEARNED)
        axes.set_title(shortened(scene.label))
        if others := [response for response in scene.responses if response != scene.deviation]:
            _mark(axes, view, others, styles.setdefault("response", _RESPONSE))
        if scene.deviation:
            _mark(axes, view, [scene.deviation], styles.setdefault("deviation", _DEVIATION))
    marks = [Line2D([], [], linestyle="", color=DEVIATION, **style) for style in styles.values()]
    figure.legend(handles=marks, loc="lower center", ncols=2, columnspacing=1, handletextpad=0.3)
    return figure


def figures(record: RunRecord, game: AnyGame | None = None) -> Figures:
    """`equilibrium`, `nashconv`, `strategies` and `deviations`; none for a run that has not yet been evaluated."""
    if not record.history:
        return Figures()
    reviews = {review.round: review for review in record.reviews}
    places = [reviews[round] for round in shown_rounds(record)]
    titles = [f"{own.training_payoffs:,} plays" if own.by_stage else f"iteration {own.iteration:,}" for own in places]
    titles[-1] = f"{'solution' if record.best.final else 'best so far'} ({titles[-1].removeprefix('iteration ')})"
    views = [view_for(scene) for scene in scenes(record, game)]
    with house_style():
        return Figures(
            equilibrium=equilibrium_figure(slices(record, game), views),
            nashconv=nashconv_figure(record),
            strategies=_strategies_figure(views, titles),
            deviations=_deviations_figure(views),
        )
