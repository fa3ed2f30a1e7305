"""The pictures of a run. They need no game; given one, they show its known equilibrium too."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nashflock.report.canvas import (
    DEVIATION,
    FAINT,
    KNOWN,
    LEARNED,
    SERIES,
    Figures,
    house_style,
    panel_grid,
    panel_list,
    short_name,
    shortened,
)
from nashflock.report.convergence import nashconv_figure
from nashflock.report.equilibrium import equilibrium_figure
from nashflock.report.moves import Moves
from nashflock.report.rows import gaps_figure, rows_figure
from nashflock.report.scenes import FEW_PLAYERS, scenes, shown_rounds
from nashflock.report.slices import slices
from nashflock.report.views import Density, View, view_for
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
# Up to so many panels: their columns, and their side in inches.
_LAYOUTS = {2: (2, 3.2), FEW_PLAYERS: (4, 2.4), 12: (4, 1.8), np.inf: (5, 1.35)}


def _panel_each(views: Sequence[View]) -> tuple[Figure, list[Axes]]:
    count = len(views)
    columns, side = next(layout for most, layout in _LAYOUTS.items() if count <= most)
    figure, panels = panel_list(count, columns, side, side, footer=0.3)
    for view, axes in zip(views, panels, strict=True):
        axes.set_title(_on_two_lines(view.scene.label) if count > FEW_PLAYERS else shortened(view.scene.label))
    return figure, panels


def _on_two_lines(label: str) -> str:
    return "\n".join(short_name(line) for line in label.replace(", seeing", "\nseeing").split("\n"))


def _drop_repeated_labels(panels: Sequence[Axes]) -> None:
    """Of those that stand side by side."""
    places = [(axes.get_position(original=True).y0, axes.get_ylabel()) for axes in panels]
    for axes, (before, own) in zip(panels[1:], pairwise(places), strict=True):
        if own == before:
            axes.set_ylabel("")


def _fit_in_rows(views: Sequence[View]) -> bool:
    """Whether each of many players picks one number of the same kind, for sure."""
    first = views[0]
    return len(views) > FEW_PLAYERS and all(
        isinstance(view, Density) and view.captions == first.captions and np.allclose(actions, actions[0], atol=0)
        for view in views
        for actions in view.scene.stages[-1:]
    )


def _in_rows(views: Sequence[View], colours: dict[str, str], with_deviations: bool = False) -> Figure:
    """The medians of the last stages, one for each of the `colours`."""
    shown = [view.scene for view in views]
    medians = np.transpose([[np.median(stage[:, 0]) for stage in own.stages[-len(colours) :]] for own in shown])
    marks: dict[str, Any] = {
        title: (own, {"color": colours[title]}) for title, own in zip(colours, medians, strict=True)
    }
    if with_deviations:
        best = [own.deviation.action[0] if own.deviation else np.nan for own in shown]
        marks[_DEVIATION["label"]] = best, _DEVIATION | {"color": DEVIATION, "markersize": 13, "zorder": 1.9}
    elif any(own.known is not None for own in shown):
        known = [np.nan if own.known is None else np.median(own.known[:, 0]) for own in shown]
        marks["known equilibrium"] = known, {"color": KNOWN, "marker": "|", "markersize": 12}
    return rows_figure([own.label for own in shown], views[0].captions[0], marks)


def _overlaid_strategies_figure(views: Sequence[View], titles: Sequence[str]) -> Figure:
    """A row of panels for each of many players would be too long to read, and slow to draw."""
    colours = [*(FAINT, *SERIES[1:3])[: len(titles) - 1], LEARNED]
    marks = dict(zip(titles, colours, strict=True))
    if _fit_in_rows(views):
        return _in_rows(views, marks)
    figure, panels = _panel_each(views)
    for view, axes in zip(views, panels, strict=True):
        view.prepare(axes)
        for actions, colour in zip(view.scene.stages, colours, strict=True):
            view.overlay(axes, actions, colour)
        if view.scene.known is not None:
            view.overlay(axes, view.scene.known, marks.setdefault("known equilibrium", KNOWN))
    _drop_repeated_labels(panels)
    handles = [Line2D([], [], color=colour, linewidth=3, label=title) for title, colour in marks.items()]
    figure.legend(handles=handles, loc="lower center", ncols=len(handles))
    return figure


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
        label = _on_two_lines(view.scene.label)
        figure.text(0.05 / figure.get_figwidth(), (box.y0 + box.y1) / 2, label, rotation=90, va="center", weight="bold")
    return figure


def _mark(axes: Axes, view: View, deviations: Sequence[Deviation], style: dict[str, Any]) -> None:
    points = view.place(np.array([d.observation for d in deviations]), np.array([d.action for d in deviations]))
    axes.plot(*points.T, linestyle="", color=DEVIATION, scalex=False, scaley=False, clip_on=style is _RESPONSE, **style)


def _deviations_figure(views: Sequence[View]) -> Figure:
    if _fit_in_rows(views):
        return _in_rows(views, {"solution": LEARNED}, with_deviations=True)
    figure, row = _panel_each(views)
    styles: dict[str, dict[str, Any]] = {}
    for view, axes in zip(views, row, strict=True):
        scene = view.scene
        view.draw(axes, scene.stages[-1], LEARNED)
        if others := [response for response in scene.responses if response != scene.deviation]:
            _mark(axes, view, others, styles.setdefault("response", _RESPONSE))
        if scene.deviation:
            _mark(axes, view, [scene.deviation], styles.setdefault("deviation", _DEVIATION))
    _drop_repeated_labels(row)
    marks = [Line2D([], [], linestyle="", color=DEVIATION, **style) for style in styles.values()]
    figure.legend(handles=marks, loc="lower center", ncols=2, columnspacing=1, handletextpad=0.3)
    return figure


def _move_figures(moves: Moves, views: Sequence[View]) -> dict[str, Figure]:
    """They are numbered, because their names become those of files."""
    return {
        f"move_{number}": equilibrium_figure(
            moves.slices(move), [v for v in views if moves.names.move(v.scene.player) == move]
        )
        for number, move in enumerate(moves.shown, 1)
    }


def figures(record: RunRecord, game: AnyGame | None = None) -> Figures:
    """`equilibrium`, `nashconv`, `strategies` and `deviations`; with many players also `gaps`.

    With several moves, `move_1`, `move_2` and so on take the place of the first. A run that has not yet been evaluated
    has none.
    """
    if not record.history:
        return Figures()
    reviews = {review.round: review for review in record.reviews}
    places = [reviews[round] for round in shown_rounds(record)]
    titles = [f"{own.training_payoffs:,} plays" if own.by_stage else f"iteration {own.iteration:,}" for own in places]
    titles[-1] = f"{'solution' if record.best.final else 'best so far'} ({titles[-1].removeprefix('iteration ')})"
    moves = Moves(record, game) if record.spec.plan.scales.agents else None
    views = [view_for(scene) for scene in (moves.scenes() if moves else scenes(record, game))]
    many = len(views) > FEW_PLAYERS
    with house_style():
        return Figures(
            _move_figures(moves, views) if moves else {"equilibrium": equilibrium_figure(slices(record, game), views)},
            nashconv=nashconv_figure(record),
            strategies=(_overlaid_strategies_figure if many else _strategies_figure)(views, titles),
            deviations=_deviations_figure(views),
            **(
                {"gaps": gaps_figure(record.best.evaluation, record.spec.names)}
                if many and len(record.best.evaluation.players) > FEW_PLAYERS
                else {}
            ),
        )
