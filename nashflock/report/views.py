"""Ways to draw a strategy. The choice depends only on the action space and on which observations vary."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nashflock.report.canvas import FAINT, INK, SERIES, plain_ticks, shortened
from nashflock.report.scenes import PlayerSamples, is_one_number
from nashflock_games.spaces import Simplex
from nashflock_games.wording import amount

_BINS = 48
_MOST_STRIPS = 24
_OVERLAID = 1024
# Values that differ by less than this share of their size are drawn as one.
_ALIKE = 1e-4


def _extent(values: np.ndarray, margin: float = 0.05) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    pad = margin * (high - low) if high - low > _ALIKE * abs(high) else 0.1 * abs(high) or 0.5
    return low - pad, high + pad


def _dots(axes: Axes, points: np.ndarray, colour: Any, **style: Any) -> None:
    """Points are translucent, so that density shows. Points that nearly all coincide are drawn large."""
    spans = np.abs([np.diff(axes.get_xlim())[0], np.diff(axes.get_ylim())[0]])
    cells = len(np.unique(np.floor(points / spans * 60) @ [1, 4099]))
    size, alpha = (7, 0.6) if cells <= 30 else (2.4, 0.3)
    axes.plot(
        *points.T,
        ".",
        color=colour,
        markersize=size,
        markeredgewidth=0,
        alpha=alpha,
        scalex=False,
        scaley=False,
        **style,
    )


def _segments(axes: Axes, pairs: Sequence[np.ndarray], colour: str) -> None:
    line = np.concatenate([np.vstack([pair, [np.nan, np.nan]]) for pair in pairs])
    axes.plot(*line.T, color=colour, linewidth=0.8, scalex=False, scaley=False)


def _frame(axes: Axes, x: tuple[float, float], y: tuple[float, float], x_label: str, y_label: str) -> None:
    axes.set(xlim=x, ylim=y, xlabel=shortened(x_label, 28), ylabel=shortened(y_label, 28))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(plain_ticks())


class View(ABC):
    """All panels of one scene share their limits, so that they can be compared."""

    def __init__(self, scene: PlayerSamples) -> None:
        self.scene = scene
        self.unit = "share" if isinstance(scene.space, Simplex) else "action"
        self.captions = scene.names.captions("action", scene.player, scene.space.size, self.unit)
        answers = [scene.stages[-1], *([] if scene.known is None else [scene.known])]
        # Early stages may stray far, and would shrink the solution to a dot.
        bulk = np.vstack([np.quantile(answer, [0.0005, 0.9995], axis=0) for answer in answers])
        leeway = np.maximum(np.ptp(bulk, axis=0), abs(bulk).max(0))
        early = np.vstack([np.quantile(stage, [0.1, 0.9], axis=0) for stage in scene.stages])
        early = np.where(leeway > 0, early.clip(bulk.min(0) - leeway, bulk.max(0) + leeway), early)
        self.reach = np.vstack([bulk, early, *([scene.deviation.action] if scene.deviation else [])])

    @abstractmethod
    def prepare(self, axes: Axes) -> None: ...

    @abstractmethod
    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Where actions fall in the panel: (points, 2)."""

    def draw(self, axes: Axes, actions: np.ndarray, colour: str) -> None:
        self.prepare(axes)
        _dots(axes, self.place(self.scene.observations, actions), colour)

    def overlay(self, axes: Axes, actions: np.ndarray, colour: str) -> None:
        """One of several strategies in a panel that is prepared."""
        _dots(axes, self.place(self.scene.observations[:_OVERLAID], actions[:_OVERLAID]), colour)


class Density(View):
    """One number, and nothing to observe."""

    def __init__(self, scene: PlayerSamples) -> None:
        super().__init__(scene)
        ends = np.clip(_extent(self.reach[:, 0], 0.02), *np.array(scene.space.window(np.full(1, np.inf)))[:, 0])
        self._edges = np.linspace(ends[0], ends[1], _BINS + 1)
        self._top = 1.25 * max(self._heights(a).max() for a in (scene.stages[-1], scene.known) if a is not None)

    def _heights(self, actions: np.ndarray) -> np.ndarray:
        shares = np.histogram(actions[:, 0], self._edges)[0] / len(actions)
        return shares if self.scene.space.finite else shares / np.diff(self._edges)

    def prepare(self, axes: Axes) -> None:
        _frame(
            axes,
            _extent(self._edges, 0.02),
            (0, self._top),
            self.captions[0],
            "probability" if self.scene.space.finite else "density",
        )

    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return np.c_[actions[:, 0], np.full(len(actions), 0.92 * self._top)]

    def draw(self, axes: Axes, actions: np.ndarray, colour: str) -> None:
        self.prepare(axes)
        axes.stairs(self._heights(actions), self._edges, fill=True, color=colour, alpha=0.75)

    def overlay(self, axes: Axes, actions: np.ndarray, colour: str) -> None:
        axes.stairs(self._heights(actions), self._edges, color=colour, linewidth=1.3)


class Plane(View):
    """Two numbers, and nothing to observe."""

    def prepare(self, axes: Axes) -> None:
        _frame(axes, _extent(self.reach[:, 0]), _extent(self.reach[:, 1]), *self.captions)

    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return actions


class Corners(View):
    """Shares of three as a triangle, or of four as a tetrahedron. A corner gives everything to one part."""

    def __init__(self, scene: PlayerSamples) -> None:
        super().__init__(scene)
        triangle, tetrahedron = [[0, 0], [1, 0], [0.5, 0.866]], [[0, 0.14], [0.62, 0], [1, 0.17], [0.5, 0.866]]
        self._corners = np.array(triangle if scene.space.size == 3 else tetrahedron)

    def prepare(self, axes: Axes) -> None:
        axes.set(xlim=(-0.06, 1.06), ylim=(-0.13, 0.99), aspect="equal")
        axes.set_axis_off()
        _segments(axes, [np.array(pair) for pair in combinations(self._corners, 2)], FAINT)
        for part, (x, y) in enumerate(self._corners):
            align = "left" if x < 0.1 else "right" if x > 0.9 else "center"
            axes.text(
                x, y + (0.05 if y > 0.5 else -0.07), shortened(self.captions[part], 14), ha=align, va="center", size=8
            )

    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return actions / self.scene.space.upper @ self._corners


def _tetrahedron_around(points: np.ndarray) -> np.ndarray | None:
    """The four corners of the points' convex hull, if it is a tetrahedron."""
    corners = [points[np.linalg.norm(points - points.mean(0), axis=1).argmax()]]
    away = points - corners[0]
    for _ in range(3):
        index = int((lengths := np.linalg.norm(away, axis=1)).argmax())
        if lengths[index] <= 1e-6 * np.ptp(points):
            return None
        corners.append(points[index])
        away = away - np.outer(away @ away[index], away[index]) / lengths[index] ** 2
    weights = np.linalg.solve(np.c_[corners, np.ones(4)].T, np.c_[points, np.ones(len(points))].T)
    return np.array(corners) if weights.min() > -0.06 else None


class Cube(View):
    """Three numbers, seen from an angle. A known equilibrium that fills a tetrahedron lends it as an outline."""

    _PROJECTION = np.array([[0.95, -0.08], [0.32, 0.24], [0, 0.97]])

    def __init__(self, scene: PlayerSamples) -> None:
        super().__init__(scene)
        self._low, self._high = np.array([_extent(column, 1e-6) for column in self.reach.T]).T
        self._outline = None if scene.known is None else _tetrahedron_around(scene.known)

    def prepare(self, axes: Axes) -> None:
        axes.set(xlim=(-0.16, 1.42), ylim=(-0.3, 1.28), aspect="equal")
        axes.set_axis_off()
        corners = np.array(list(product((0, 1), repeat=3)))
        edges = [np.array([a, b]) @ self._PROJECTION for a, b in combinations(corners, 2) if np.abs(a - b).sum() == 1]
        _segments(axes, edges, FAINT)
        for entry, (x, y, angle) in enumerate([(0.45, -0.12, -4.8), (1.2, -0.02, 36.9), (-0.08, 0.48, 90)]):
            ends = f"{amount(self._low[entry].round(2), 3)} to {amount(self._high[entry], 2)}"
            label = f"{shortened(self.captions[entry], 10)}: {ends}"
            axes.text(x, y, label, rotation=angle, ha="center", va="center", size=8)
        if self._outline is not None:
            _segments(axes, [np.array(pair) for pair in combinations(self.place(self._outline, self._outline), 2)], INK)

    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return (actions - self._low) / (self._high - self._low) @ self._PROJECTION


class Strips(View):
    """Many numbers: each entry's distribution, side by side."""

    def prepare(self, axes: Axes) -> None:
        size = min(self.scene.space.size, _MOST_STRIPS)
        label = "entry" if size == self.scene.space.size else f"first {size} of {self.scene.space.size} entries"
        _frame(axes, (-0.6, size - 0.4), _extent(self.reach[:, :size]), label, self.unit)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        shown = actions[:600, :_MOST_STRIPS]
        jitter = np.linspace(-0.3, 0.3, len(shown))[:, None] if len(shown) > 100 else np.zeros((len(shown), 1))
        return np.c_[(np.arange(shown.shape[1]) + jitter).ravel(), shown.ravel()]


def influence(observation: np.ndarray, actions: np.ndarray) -> float:
    """How much the mean action varies between the eighths of one entry of the observation."""
    if np.ptp(observation) == 0:
        return -1
    eighths = np.array_split(actions[np.argsort(observation, kind="stable")], 8)
    return float(np.var([part.mean(0) for part in eighths], axis=0).sum())


class Curves(View):
    """The action against the entry of the observation that moves it most, in one colour for each of its entries."""

    def __init__(self, scene: PlayerSamples) -> None:
        super().__init__(scene)
        self._across = int(np.argmax([influence(column, scene.stages[-1]) for column in scene.observations.T]))
        self._entries = 1 if is_one_number(scene.space) else min(scene.space.size, len(SERIES))

    def prepare(self, axes: Axes) -> None:
        seen, size = self.scene.observations, self.scene.space.size
        x_label = self.scene.names.captions("observation", self.scene.player, seen.shape[1])[self._across]
        y_label = self.unit + f" (first {self._entries} of {size})" * (size > self._entries)
        y_label = self.captions[0] if self._entries == 1 else y_label
        _frame(axes, _extent(seen[:, self._across], 0.03), _extent(self.reach[:, : self._entries]), x_label, y_label)

    def place(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return np.c_[np.tile(observations[:, self._across], self._entries), actions[:, : self._entries].T.ravel()]

    def draw(self, axes: Axes, actions: np.ndarray, colour: str) -> None:
        if self._entries == 1:
            return super().draw(axes, actions, colour)
        self.prepare(axes)
        for entry, points in enumerate(np.split(self.place(self.scene.observations, actions), self._entries)):
            _dots(axes, points[: len(points) // 2], SERIES[entry])
            axes.text(
                1.01,
                1 - 0.09 * entry,
                str(entry),
                color=SERIES[entry],
                weight="bold",
                va="top",
                transform=axes.transAxes,
            )
        return None


def view_for(scene: PlayerSamples) -> View:
    space = scene.space
    if (scene.observations != scene.observations[0]).any():
        return Curves(scene)
    if is_one_number(space):
        return Density(scene)
    if isinstance(space, Simplex):
        return Corners(scene) if space.size <= 4 else Strips(scene)
    return Plane(scene) if space.size == 2 else Cube(scene) if space.size == 3 else Strips(scene)
