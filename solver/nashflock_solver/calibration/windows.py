"""Finds the finite part of each action space in which play takes place."""

from collections.abc import Sequence

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_games.spaces import Bounds, Space
from nashflock_solver.calibration.magnitudes import FARTHEST_REACH

_MAX_SWEEPS = 16
_ENOUGH_REPLIES = 8
# A declared reach stands within this factor of the scale that was found, and no reach grows further beyond that.
_LEEWAY = 8
# Candidate actions, as multiples of the present reach. The first is the anchor itself, and wins ties.
_MULTIPLES = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1 / 2, 1, 1, 1, 2, 4, 8])


class _Reach:
    """How far a window extends, in each dimension, from the space's point nearest to zero."""

    def __init__(self, space: Space, scale: np.ndarray, revised: bool) -> None:
        """`scale` is NaN where it is unknown. A reach that will not be `revised` must be near it from the start."""
        self._space = space
        self._width = space.upper - space.lower
        declared = np.where(np.isfinite(self._width), self._width, 1.0)
        too_narrow = np.isinf(self._width) & (scale > declared * (_LEEWAY if revised else 0))
        self.declared = self.value = np.where(too_narrow | (scale < declared / _LEEWAY), 2 * scale, declared)
        farthest = np.where(np.isnan(scale), FARTHEST_REACH, np.maximum(_LEEWAY * scale, self.declared))
        self._farthest = np.minimum(self._width, farthest)
        self.settled = ~space.scalable
        self._only_shrunk = np.ones(space.size, bool)
        self._only_grown = np.ones(space.size, bool)
        self._farthest_reply = np.zeros(space.size)
        self._few_replies = np.zeros(space.size, bool)

    def revise(self, distances: np.ndarray, sweep: int) -> None:
        needed = np.clip(self._wanted(distances), self.value / 16, self._width)
        self.settled = (needed <= 1.35 * self.value) & (self.value <= 2 * needed) | ~self._space.scalable
        self._only_shrunk &= needed < self.value / 2
        self._only_grown &= needed > 1.35 * self.value
        # Outbidding a rival takes only a small step, so a window that is far too small would take long to grow.
        hurried = needed * np.where(self._only_grown & (sweep > 1), 4, 1)
        self.value = np.minimum(hurried, self._farthest)

    def _wanted(self, distances: np.ndarray) -> np.ndarray:
        """One of many bidders seldom gains by bidding at all. A few replies say little, so earlier ones count too."""
        replies = np.ma.masked_equal(distances, 0)
        self._few_replies = replies.count(0) < max(_ENOUGH_REPLIES, len(distances) / 12)
        self._farthest_reply = np.maximum(self._farthest_reply, distances.max(0))
        kept = np.where(self._farthest_reply > 0, self._farthest_reply.clip(0.8 * self.value, self.value), 0)
        cautious = np.maximum(kept, 1.2 * np.ma.median(replies, axis=0).filled(0))
        return np.where(self._few_replies, cautious, 1.5 * np.quantile(distances, 0.95, axis=0))

    def conclusion(self, reaches: list["_Reach"]) -> Bounds:
        """Bounds that the user gave stand, unless they are far too wide. A reach that never turned says nothing."""
        # A player whom the others have shut out cannot tell how far to reach, and follows those with the same space.
        typical = np.median([other.value for other in reaches if other._space == self._space], axis=0)
        value = np.where(self._few_replies, np.maximum(self.value, typical), self.value)
        trusted = ~self._only_grown & ~self._only_shrunk & (value < self._width / 4)
        return self._space.window(np.where(trusted, value, self.declared))


def find_windows(
    simulator: Simulator,
    rng: np.random.Generator,
    spaces: list[Space],
    magnitudes: list[np.ndarray],
    representatives: Sequence[int],
    budget: int,
) -> list[Bounds]:
    """Windows that hold nearly all best replies to uniform play within those same windows.

    The replies are chosen knowing the state and the rivals' actions. That needs no conditional sampler, and errs wide.
    Each player shares its representative's window.
    """
    learners = sorted(set(representatives))
    n = min(256, budget // (len(learners) * len(_MULTIPLES) * _MAX_SWEEPS))
    sweeps = _MAX_SWEEPS if n >= 8 else 0
    own = {p: _Reach(spaces[p], _scale_among_peers(spaces, magnitudes, p), sweeps > 0) for p in learners}
    reaches = [own[first] for first in representatives]
    for sweep in range(sweeps):
        windows = [space.window(reach.value) for space, reach in zip(spaces, reaches, strict=True)]
        for player in learners:
            if spaces[player].scalable.any():
                reach = reaches[player]
                reach.revise(_reply_distances(simulator, rng, spaces, windows, player, reach.value, n), sweep)
        if all(reach.settled.all() for reach in reaches):
            break
    return [reach.conclusion(reaches) for reach in reaches]


def _scale_among_peers(spaces: list[Space], magnitudes: list[np.ndarray], player: int) -> np.ndarray:
    """A player who never gains by leaving the anchor follows those with the same space."""
    peers = np.fmax.reduce([scale for space, scale in zip(spaces, magnitudes, strict=True) if space == spaces[player]])
    return np.where(np.isnan(magnitudes[player]), peers, magnitudes[player])


def _reply_distances(
    simulator: Simulator,
    rng: np.random.Generator,
    spaces: list[Space],
    windows: list[Bounds],
    player: int,
    reach: np.ndarray,
    n: int,
) -> np.ndarray:
    """How far from the anchor the best of a few candidates lies, in each of `n` random plays."""
    space, count = spaces[player], len(_MULTIPLES)
    anchor = space.anchor
    candidates = space.project(rng.uniform(*space.window(_MULTIPLES[:, None] * reach), (n, count, space.size)))
    actions = [each.sample(rng, n, window).repeat(count, axis=0) for each, window in zip(spaces, windows, strict=True)]
    actions[player] = candidates.reshape(-1, space.size)
    states = simulator.take(simulator.deal(rng, n), np.repeat(np.arange(n), count))
    payoffs = simulator.payoffs(states, actions)[:, player].reshape(n, count)
    distances = np.abs(candidates - anchor)
    # Among equally good candidates, the nearest tells how far the window must reach.
    nearest = np.where(payoffs >= payoffs.max(1, keepdims=True), (distances / np.maximum(reach, 1e-300)).sum(2), np.inf)
    return distances[np.arange(n), nearest.argmin(1)]
