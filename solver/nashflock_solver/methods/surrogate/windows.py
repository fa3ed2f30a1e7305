"""The part of the action spaces that a model covers. All players' numbers stand side by side.

A window reaches from the anchor to beyond the strategy, so that what is at stake can be read from the model. Only where
one play tells all does it close in on the solution, as a trust region does.
"""

from collections.abc import Sequence

import numpy as np

from nashflock_games.spaces import Bounds, Space

_MOST_SHRINKING, _GROWTH = 3.0, 3.0
# Of the action's own size: beyond this, float32 would show.
_NARROWEST = 2e-3
# A solution within this share of the window from an edge may be held back by it.
EDGE = 0.02
# Of the greatest stake.
_SHUT_OUT = 0.02


def is_shut_out(stakes: Sequence[float], player: int) -> bool:
    """Whether next to nothing is at stake for the player in its window, which may then be in the wrong place."""
    return stakes[player] < _SHUT_OUT * max(stakes)


def covers_part(space: Space, window: Bounds) -> bool:
    """Whether some of the space lies beyond the window by more than rounding."""
    margin = EDGE * (window[1] - window[0])
    return bool(((window[0] - margin > space.lower) | (window[1] + margin < space.upper)).any())


class Windows:
    def __init__(self, spaces: list[Space], first: Bounds) -> None:
        self._spaces = spaces
        self._borders = np.cumsum([space.size for space in spaces])[:-1]
        self.lower, self.upper = np.hstack([space.window(np.full(space.size, np.inf)) for space in spaces])
        self.anchor = np.concatenate([space.anchor for space in spaces])
        self._free = np.concatenate([space.scalable for space in spaces])
        self.first = self._within_bounds(*first)

    def by_player(self, window: Bounds) -> list[Bounds]:
        return list(zip(*(np.split(end, self._borders) for end in window), strict=True))

    def as_spaces(self, window: Bounds) -> list[Space]:
        parts = zip(self._spaces, self.by_player(window), strict=True)
        return [space.within(ends) for space, ends in parts]

    def holds_stakes(self, window: Bounds, actions: np.ndarray) -> bool:
        """Whether the actions can shrink to the anchor within the window, and grow by half."""
        ends = np.vstack([self.anchor, self.anchor + 1.5 * (np.median(actions, axis=0) - self.anchor)])
        ends = ends.clip(self.lower, self.upper)
        return bool(((ends >= window[0]) & (ends <= window[1])).all())

    def anchored(self, window: Bounds, actions: np.ndarray) -> Bounds:
        """For a strategy's `actions` (n, numbers). It stays as it is unless they call for a change."""
        reach = abs(actions - self.anchor).max(0)
        # Players who are shut out must keep the room to come back.
        reach = np.maximum(reach, reach.max() * self._reach(window) / self._reach(window).max() / 2)
        cramped = self._held(window, actions).any(0) | (reach > self._reach(window))
        roomy = (6 * reach < self._reach(window)) & (reach > 0)
        wanted = np.select(
            [cramped, roomy],
            [np.maximum(_GROWTH * self._reach(window), 1.5 * reach), np.maximum(3 * reach, self._reach(window) / 8)],
            self._reach(window),
        )
        return self._within_bounds(self.anchor - wanted, self.anchor + wanted)

    def around(self, actions: np.ndarray) -> Bounds:
        """For a given strategy: finite bounds unless they are far too wide, and else three times its reach."""
        reach = abs(actions - self.anchor).max(0)
        reach = np.maximum(reach, reach.max() / 4) if reach.any() else self._reach(self.first)
        declared = np.isfinite(self.upper - self.lower) & (self._reach(self.first) <= 8 * reach)
        reach = np.where(declared, self._reach(self.first), 3 * reach)
        return self._within_bounds(self.anchor - reach, self.anchor + reach)

    def local(self, window: Bounds, centre: np.ndarray, others: np.ndarray) -> Bounds:
        """Around a pure solution, and wide enough for the `others` (n, numbers): replies, and earlier solutions."""
        half = (window[1] - window[0]) / 2
        wanted = np.maximum(half / _MOST_SHRINKING, 1.5 * abs(others - centre).max(0, initial=0))
        least = _NARROWEST * np.maximum(abs(centre), (self.first[1] - self.first[0]) / 100)
        # A solution that an edge holds back draws the window after it. The plays left behind would only spoil the fit.
        held = self._held(window, centre[None])
        sides = np.select([held, held[::-1]], [np.maximum(wanted, _GROWTH * half), half / _MOST_SHRINKING], wanted)
        below, above = np.maximum(sides, least)
        return self._within_bounds(centre - below, centre + above)

    def confined(self, window: Bounds, centre: np.ndarray) -> Bounds:
        """A smaller window around `centre`, in proportion to its size."""
        half, size = (window[1] - window[0]) / 2 / _MOST_SHRINKING, abs(centre - self.anchor)
        half = np.where(size > 0, half.clip(size / 24, size / 4), half)
        return self._within_bounds(centre - half, centre + half)

    def including(self, window: Bounds, actions: np.ndarray) -> Bounds:
        margin = (window[1] - window[0]) / 8
        low, high = actions.min(0, initial=np.inf) - margin, actions.max(0, initial=-np.inf) + margin
        return self._within_bounds(np.minimum(window[0], low), np.maximum(window[1], high))

    def _reach(self, window: Bounds) -> np.ndarray:
        return np.maximum(window[1] - self.anchor, self.anchor - window[0])

    def _held(self, window: Bounds, actions: np.ndarray) -> np.ndarray:
        """(2, numbers): whether the actions touch the window's lower and its upper edge, where that is no bound."""
        margin = EDGE * (window[1] - window[0])
        below = (actions.min(0) < window[0] + margin) & (window[0] > self.lower)
        return np.array([below, (actions.max(0) > window[1] - margin) & (window[1] < self.upper)])

    def _within_bounds(self, low: np.ndarray, high: np.ndarray) -> Bounds:
        """Also wide enough for float32 to tell its actions apart."""
        low, high = np.clip([low, high], self.lower, self.upper)
        least = _NARROWEST * np.maximum(abs(low), abs(high))
        lacking = np.maximum(least - (high - low), 0)
        low, high = np.maximum(low - lacking, self.lower), np.minimum(high + lacking, self.upper)
        return np.where(self._free, low, self.lower), np.where(self._free, high, self.upper)
