"""The report's main figure: the solution itself, with the known equilibrium drawn over it.

Each number of an action gets a panel, or two for a mixture on a line. Players whose panels would have the same labels
and like scales share one. A crowded panel is split into several on the same scales.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nashflock.answers import described
from nashflock.report.canvas import (
    CROWD,
    FAINT,
    INK,
    SERIES,
    even_parts,
    panel_list,
    plain_ticks,
    short_name,
    shortened,
)
from nashflock.report.rows import MOST_ROWS, label_rows
from nashflock.report.scenes import FEW_PLAYERS
from nashflock.report.slices import MOST_NUMBERS, Slices
from nashflock.report.views import Corners, Cube, Plane, View
from nashflock_games.wording import amount, numbers

_MOST_PANELS, _MOST_CHOICES, _MOST_BARS = 6, 4, 12
_BINS, _LEVELS = 48, 512
# A choice that is rarer than this gets no line.
_RARE = 0.02
# Actions whose sizes differ by more than this factor do not share an axis.
_UNLIKE = 20
# Lines that stay within this share of their height of one another are hard to tell apart.
_CLOSE = 0.15
_BAND = (0.1, 0.5, 0.9)
_KNOWN: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 1.2, "zorder": 4}
# The edge shows a path that is a single point.
_ON_PATH: dict[str, Any] = {"color": "#ececec", "linewidth": 5, "zorder": 0}


class _Layer(NamedTuple):
    """Draws one player's actions (slices, draws, size), in a style and at a place among its panel's layers."""

    label: str
    draw: partial[None]
    player: Slices


@dataclass
class _Panel:
    x_label: str
    y_label: str
    size: float = 1.0
    ticks: list[str] = field(default_factory=list)
    layers: list[_Layer] = field(default_factory=list)

    def suits(self, other: "_Panel") -> bool:
        same = (self.x_label, self.y_label, self.ticks) == (other.x_label, other.y_label, other.ticks)
        return same and min(self.size, other.size) * _UNLIKE >= max(self.size, other.size) * bool(
            self.size * other.size
        )


def _values(player: Slices, number: int, choice: int | None, actions: np.ndarray) -> list[np.ndarray]:
    """In each slice, one number of the actions that make the choice."""
    return [own[:, number] if choice is None else own[player.space.choice_of(own) == choice, number] for own in actions]


def _shares(player: Slices, actions: np.ndarray) -> np.ndarray:
    """(slices, choices)"""
    space = player.space
    return np.array([np.bincount(space.choice_of(own), minlength=space.choices) / len(own) for own in actions])


def _line(axes: Axes, player: Slices, heights: np.ndarray, style: dict[str, Any], offset: float) -> None:
    if player.types:
        marker: dict[str, Any] = {"marker": "_", "markersize": 14} if style is _KNOWN else {"marker": "o"}
        axes.plot(player.places + 0.7 * offset, heights, linestyle="", color=style["color"], **marker)
    else:
        axes.plot(player.places, heights, **style)


def _curve(player: Slices, values: Callable, axes: Axes, actions: np.ndarray, style: dict, offset: float) -> None:
    """The median, in a band that holds four fifths of the actions."""
    enough = _RARE * actions.shape[1]
    low, median, high = np.transpose(
        [np.quantile(v, _BAND) if len(v) > enough else [np.nan] * 3 for v in values(actions)]
    )
    _line(axes, player, median, style, offset)
    if not (high > low).any():
        return
    if player.types:
        axes.vlines(player.places + 0.7 * offset, low, high, color=style["color"], alpha=0.3, linewidth=5)
    elif style is _KNOWN:
        axes.plot(player.places, np.c_[low, high], color=INK, linestyle=style["linestyle"], linewidth=0.6)
    else:
        axes.fill_between(player.places, low, high, color=style["color"], alpha=0.18, linewidth=0)


def _chance(player: Slices, choice: int, axes: Axes, actions: np.ndarray, style: dict, offset: float) -> None:
    _line(axes, player, _shares(player, actions)[:, choice], style, offset)


def _bars(player: Slices, choices: np.ndarray, axes: Axes, actions: np.ndarray, style: dict, offset: float) -> None:
    heights, places = _shares(player, actions)[0, choices], np.arange(len(choices)) + 0.8 * offset
    if style is _KNOWN:
        axes.plot(places, heights, "_", color=INK, markersize=14)
    else:
        axes.bar(places, heights, 0.8 * style["share"], color=style["color"])


def _distribution(values: Callable, axes: Axes, actions: np.ndarray, style: dict, offset: float) -> None:
    if len(own := values(actions)[0]):
        levels = np.linspace(0.001, 0.999, _LEVELS)
        axes.plot(np.quantile(own, levels), levels, **style)


def _density(values: Callable, edges: np.ndarray, axes: Axes, actions: np.ndarray, style: dict, offset: float) -> None:
    heights = np.histogram(own := values(actions)[0], edges)[0] / max(len(own), 1) / np.diff(edges)
    if style is _KNOWN:
        axes.plot((edges[1:] + edges[:-1]) / 2, heights, **style)
    else:
        axes.stairs(heights, edges, fill=True, color=style["color"], alpha=0.45)


def _point(number: int, axes: Axes, actions: np.ndarray, style: dict, offset: float) -> None:
    height = float(actions[..., number].mean())
    if style is _KNOWN:
        axes.plot([offset - 0.08, offset + 0.08], [height] * 2, **style)
        return
    axes.bar([offset], [height], 0.5 * style["share"], color=style["color"])
    axes.annotate(amount(height), (offset, max(height, 0)), (0, 4), textcoords="offset points", ha="center")
    axes.set(xlim=(-0.5, 0.5), xticks=[])


def _choice_label(player: Slices, choice: int) -> str:
    space = player.space
    action = space.from_choice(np.array(choice), np.full(space.continuous_dimensions, 0.5))[space.discrete]
    return described(np.array(player.captions)[space.discrete].tolist(), action)


def _choice_panel(player: Slices, shares: np.ndarray) -> _Panel:
    space = player.space
    order = np.argsort(-shares.max(0), kind="stable")
    if len(shares) == 1:
        choices = np.sort(order[:_MOST_BARS])
        actions = space.from_choice(choices, np.full(space.continuous_dimensions, 0.5))[:, space.discrete]
        layer = _Layer(player.label, partial(_bars, player, choices), player)
        x_label = ", ".join(np.array(player.captions)[space.discrete])
        return _Panel(x_label, "probability", ticks=[numbers(own, 4, 4) for own in actions], layers=[layer])
    # Of two choices, one tells all.
    shown = [1] if space.choices == 2 else sorted(c for c in order[:_MOST_CHOICES] if shares[:, c].max() > _RARE)
    layers = [_Layer(f"{player.label}: {_choice_label(player, c)}", partial(_chance, player, c), player) for c in shown]
    return _Panel(player.across, "probability", ticks=player.types, layers=layers)


def _panels(player: Slices) -> Iterator[_Panel]:
    space, observes = player.space, len(player.places) > 1
    choices: list[int | None] = [None]
    # One of many values is drawn as a number on a line would be.
    on_a_line = space.size == 1 and space.choices > _MOST_BARS
    if space.choices > 1 and not on_a_line and (observes or not player.pure):
        shares = _shares(player, player.actions)
        yield _choice_panel(player, shares)
        choices = sorted(c for c in np.argsort(-shares.mean(0))[:_MOST_CHOICES].tolist() if shares[:, c].max() > _RARE)
    shown = np.flatnonzero(~space.discrete | (choices == [None]))
    shown = shown[: 1 if space.dimensions == 1 else MOST_NUMBERS]
    for number in shown[player.shown[shown]].tolist():
        caption, size = player.captions[number], float(abs(player.actions[..., number]).max())
        values = {choice: partial(_values, player, number, choice) for choice in choices}
        labels = {c: player.label + ("" if c is None else f": {_choice_label(player, c)}") for c in choices}
        if observes:
            layers = [_Layer(labels[c], partial(_curve, player, values[c]), player) for c in choices]
            yield _Panel(player.across, caption, size, player.types, layers)
        elif player.pure:
            yield _Panel("", caption, size, layers=[_Layer(player.label, partial(_point, number), player)])
        else:
            low, high = np.quantile(player.actions[..., number], [0.001, 0.999])
            if space.dimensions == 1 and low < high and not space.finite:
                draw = partial(_density, values[None], np.linspace(low, high, _BINS + 1))
                yield _Panel(caption, "density", size, layers=[_Layer(player.label, draw, player)])
            layers = [_Layer(labels[c], partial(_distribution, values[c]), player) for c in choices]
            yield _Panel(caption, "cumulative probability", size, layers=layers)


def _merged(players: Sequence[Slices]) -> list[_Panel]:
    panels: list[_Panel] = []
    for panel in (panel for player in players for panel in _panels(player)):
        if shared := next(filter(panel.suits, panels), None):
            shared.layers += panel.layers
        else:
            panels.append(panel)
    return panels


def _chosen(panels: Sequence[_Panel], most: int) -> list[_Panel]:
    """Up to `most` for each player."""
    counts, chosen = Counter[str](), []
    for panel in panels:
        players = {layer.player.label for layer in panel.layers}
        if min(counts[player] for player in players) < most:
            chosen.append(panel)
            counts.update(players)
    return chosen


def _draw(axes: Axes, panel: _Panel, colours: Sequence[str], linewidth: float = 2.2) -> None:
    for index, ((_, draw, player), colour) in enumerate(zip(panel.layers, colours, strict=False)):
        count, style = len(panel.layers), dict[str, Any](color=colour, linewidth=linewidth)
        style |= {"share": 1 / count} if draw.func in (_bars, _point) else {}
        draw(axes, player.actions, style, offset := (index + 0.5) / count - 0.5)
        if player.known is not None:
            draw(axes, player.known, _KNOWN, offset)
    if spans := [layer.player.on_path for layer in panel.layers if layer.player.on_path]:
        axes.axvspan(min(spans)[0], max(high for _, high in spans), **_ON_PATH)
    axes.set(xlabel=shortened(panel.x_label), ylabel=shortened(panel.y_label))
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0) if "probability" in panel.y_label else plain_ticks())
    axes.set_axisbelow(True)
    axes.grid(axis="y", color=FAINT, linewidth=0.4)
    if "probability" in panel.y_label:
        axes.set_ylim(-0.03 * (not axes.patches), None if axes.patches else 1.03)
    if panel.ticks:
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(panel.ticks)) > 36 else {}
        axes.set_xticks(range(len(panel.ticks)), [shortened(tick, 16) for tick in panel.ticks], **slanted)
        axes.set_xlim(-0.6, len(panel.ticks) - 0.4)
    elif panel.x_label:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.xaxis.set_major_formatter(plain_ticks())


def _draw_rows(axes: Axes, panel: _Panel) -> None:
    """A bar for each of many pure players."""
    values = [player.actions[..., draw.args[0]].mean() for _, draw, player in panel.layers]
    axes.barh(range(len(values)), values, color=SERIES[0])
    for row, (_, draw, player) in enumerate(panel.layers):
        if player.known is not None:
            axes.plot([player.known[..., draw.args[0]].mean()] * 2, [row - 0.5, row + 0.5], **_KNOWN)
    labels = [f"{short_name(own.label, 20)}: {amount(value)}" for own, value in zip(panel.layers, values, strict=True)]
    label_rows(axes, labels, panel.y_label)


def _difference(
    player: Slices, values: Callable, base: np.ndarray, axes: Axes, actions: np.ndarray, style: dict, offset: float
) -> None:
    axes.plot(player.places, np.median(values(actions), axis=1) - base, **style)


def _with_differences(panel: _Panel) -> list[_Panel]:
    """Pure lines that nearly coincide are drawn again, less the one that reaches furthest."""
    players = [layer.player for layer in panel.layers]
    if len(players) < 2 or not all(
        d.func is _curve and p.pure and not p.types and p.space.choices == 1 for _, d, p in panel.layers
    ):
        return [panel]
    lines = [np.ravel(draw.args[1](player.actions)) for _, draw, player in panel.layers]
    widest = int(np.argmax([np.ptp(player.places) for player in players]))
    bases = [np.interp(player.places, players[widest].places, lines[widest], np.nan, np.nan) for player in players]
    apart = [abs(line - base)[~np.isnan(base)] for line, base in zip(lines, bases, strict=True)]
    if not all(len(own) and own.max() < _CLOSE * np.ptp(lines[widest]) for own in apart):
        return [panel]
    layers = [
        _Layer(label, partial(_difference, player, draw.args[1], base), player)
        for (label, draw, player), base in zip(panel.layers, bases, strict=True)
    ]
    return [
        panel,
        replace(
            panel,
            y_label=f"{shortened(panel.y_label, 12)}, less that of {short_name(players[widest].label, 14)}",
            layers=layers,
        ),
    ]


def _tie(panels: Sequence[Axes], in_rows: bool) -> None:
    """The parts of one panel get the same scales, and each other's lines in grey."""
    limits = np.array([(axes.get_xlim(), axes.get_ylim()) for axes in panels])
    lines = {
        axes: [np.asarray(line.get_xydata()) for line in axes.lines if line.get_linestyle() == "-"] for axes in panels
    }
    for axes in panels:
        axes.set_xlim(limits[:, 0].min(), limits[:, 0].max())
        if not in_rows:
            axes.set_ylim(limits[:, 1].min(), limits[:, 1].max())
            others = [line for other in panels if other is not axes for line in lines[other]]
            axes.add_collection(LineCollection(others, colors=FAINT, linewidths=0.5, zorder=0.9), autolim=False)


def _crowded_figure(panels: Sequence[_Panel]) -> Figure:
    """With many lines, each panel has its own legend. Densities would hide each other."""
    panels = _chosen([panel for panel in panels if panel.layers[0].draw.func is not _density], _MOST_PANELS)
    panels = [own for panel in panels for own in _with_differences(panel)]
    in_rows = [panel.layers[0].draw.func is _point for panel in panels]
    parts = [
        [replace(panel, layers=panel.layers[part]) for part in even_parts(len(panel.layers), most)]
        for panel, most in zip(panels, np.where(in_rows, MOST_ROWS, len(CROWD)), strict=True)
    ]
    count, longest = sum(map(len, parts)), max(len(part.layers) for own in parts for part in own)
    letters = min(max(len(layer.label) for panel in panels for layer in panel.layers), 24)
    aside = 0.6 + 0.068 * letters + 0.3 * any(in_rows)
    columns, width, height = (1, 6.2, 3.9) if count == len(panels) <= 2 else (2, max(4.1 - aside, 2.6), 2.6)
    figure, places = panel_list(count, columns, width, max(height, 0.18 * longest), footer=0.2, across=0.8, aside=aside)
    for own, rows in zip(parts, in_rows, strict=True):
        siblings, places = places[: len(own)], places[len(own) :]
        for axes, part in zip(siblings, own, strict=True):
            if rows:
                _draw_rows(axes, part)
                continue
            _draw(axes, part, CROWD, linewidth=1.5)
            for band in axes.findobj(PolyCollection):
                band.set_alpha(0.07)
            labels = [short_name(layer.label) for layer in part.layers]
            marks = [Line2D([], [], color=colour, linewidth=3) for colour in CROWD[: len(labels)]]
            axes.legend(marks, labels, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, fontsize=8.5)
        _tie(siblings, rows)
    if any(layer.player.known is not None for panel in panels for layer in panel.layers):
        figure.legend([Line2D([], [], **_KNOWN)], ["known equilibrium"], loc="lower center")
    return figure


def equilibrium_figure(players: Sequence[Slices], views: Sequence[View]) -> Figure:
    """Of the `views` of a few players, those that show a mixture's numbers together come first."""
    mixing, merged = any(not player.pure for player in players), _merged(players)
    joint = [v for v in views if mixing and isinstance(v, Plane | Corners | Cube) and not v.scene.space.discrete.any()]
    panels = _chosen(merged, _MOST_PANELS - len(joint))
    labels = dict.fromkeys(layer.label for panel in panels for layer in panel.layers)
    if len(views) > FEW_PLAYERS or len(labels) > len(SERIES):
        return _crowded_figure(merged)
    count, colours = len(joint) + len(panels), dict(zip(labels, SERIES, strict=False))
    columns = 2 if count == 4 else min(count, 3)
    width, height = {1: (6.2, 3.9), 2: (3.7, 3.2), 3: (2.45, 2.45)}[columns]
    figure, places = panel_list(count, columns, width, height, footer=0.4 + 0.2 * (len(labels) // 3), across=0.95)
    for axes, panel in zip(places[len(joint) :], panels, strict=True):
        _draw(axes, panel, [colours[layer.label] for layer in panel.layers])
    for axes, view in zip(places, joint, strict=False):
        view.draw(axes, view.scene.stages[-1], colours.get(view.scene.label.partition(", seeing")[0], SERIES[0]))
        if view.scene.known is not None:
            points = view.place(view.scene.observations, view.scene.known)[:250]
            axes.plot(*points.T, ".", color=INK, markersize=2, scalex=False, scaley=False)
        axes.set_title(shortened(view.scene.label))
    marks = {shortened(label): Line2D([], [], color=colour, linewidth=3) for label, colour in colours.items()}
    if any(player.known is not None for player in players):
        marks["known equilibrium"] = Line2D([], [], **_KNOWN)
    if any(player.on_path for player in players):
        marks["on the path of play"] = Line2D([], [], color=_ON_PATH["color"], linewidth=9)
    if any(view.scene.known is not None for view in joint):
        marks["draws from it"] = Line2D([], [], linestyle="", marker=".", color=INK)
    figure.legend(list(marks.values()), list(marks), loc="lower center", ncols=3)
    return figure
