"""Finds the order of magnitude of good actions in a few plays, so that units and loose bounds do not matter.

Everyone plays at random within a trial reach of the anchor, the point of their space nearest to zero. A reach grows if
replies beyond it pay, or if nothing within it matters yet, and otherwise shrinks. Its step doubles until it turns.
"""

from collections.abc import Sequence

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.playing.simulator import Simulator
from nashflock_games.spaces import Space

FARTHEST_REACH = 1e15
# Replies, as multiples of the reach. The last two lie beyond it.
_MULTIPLES = np.array([0, 1 / 16, 1 / 4, 1, 3])
_FEWEST_PLAYS, _MOST_PLAYS = 6, 64
# Trials that a walk usually needs, and the most that it gets.
_USUAL_TRIALS, _MOST_TRIALS = 6, 32
# In octaves. Bounds stand if replies pay beyond the first step down from them.
_FIRST_STEP, _LONGEST_STEP, _LAST_STEP = 4.0, 12.0, 1.0
_DEEPEST, _FARTHEST_SCAN = 48.0, 24.0


class _Walk:
    """The reach of some of a player's coordinates, in octaves above their bounds, or above a guess without them."""

    def __init__(self, player: int, space: Space, coordinates: np.ndarray, guess: float) -> None:
        self.player, self.coordinates = player, coordinates
        room = np.maximum(space.upper - space.anchor, space.anchor - space.lower)[coordinates]
        self._bounded = bool(np.isfinite(room).all())
        self._unit = np.where(np.isfinite(room), room, guess)
        self._room = np.minimum(room, FARTHEST_REACH)
        self._top = 0.0 if self._bounded else float(np.log2(FARTHEST_REACH / guess))
        self._octave = -_FIRST_STEP * self._bounded
        self._step = _FIRST_STEP
        self._grew: bool | None = None
        self._turned = self.done = False
        # The highest octave beyond which a reply paid.
        self._paid = np.nan

    @property
    def reach(self) -> np.ndarray:
        return np.minimum(self._unit * 2.0**self._octave, self._room)

    @property
    def found(self) -> np.ndarray:
        """NaN if no reply ever paid, or if larger ones paid without end."""
        endless = self.done and self._grew and not self._turned and not self._bounded
        return np.minimum(self._unit * 2.0 ** (np.nan if endless else self._paid), self._room)

    def move(self, paying: float, matters: bool) -> None:
        """`paying` is the least multiple of the reach, from 1 up, at which replies paid; 0 if none did."""
        pays = bool(paying)
        grow = pays or not matters
        if self._bounded and (pays or (grow and self._grew is None)) and self._octave >= -_FIRST_STEP:
            self._octave, self._paid, self.done = 0.0, 0.0, True
            return
        self._paid = float(np.fmax(self._paid, self._octave + np.log2(paying))) if pays else self._paid
        if self._grew is not None:
            self._turned |= grow != self._grew
            self._step = self._step / 2 if self._turned else min(2 * self._step, _LONGEST_STEP)
        self._grew = grow
        if self._step < _LAST_STEP:
            # The rivals have moved since this walk turned, so it ends only on a trial that does not pay.
            self.done = not pays or self._octave == self._top
            self._octave = min(self._octave + _LAST_STEP, self._top) if pays else self._octave
            return
        self._octave = float(np.clip(self._octave + self._step * (1 if grow else -1), -_DEEPEST, self._top))
        self.done = not self._turned and self._octave in (-_DEEPEST, self._top)

    def restart(self, octaves: float) -> None:
        """Makes one more trial, so far inside the bounds or beyond the guess."""
        self._octave = -octaves if self._bounded else min(octaves, self._top)
        self._step, self._grew, self._turned, self._paid, self.done = 0.0, False, True, np.nan, False


def find_magnitudes(
    simulator: Simulator, rng: np.random.Generator, spaces: list[Space], representatives: Sequence[int], budget: int
) -> list[np.ndarray]:
    """For each coordinate of each player, about how far from the anchor good replies lie; NaN where it is unknown.

    Each player shares its representative's scale.
    """
    learners = sorted(set(representatives))
    scalable = {player: own for player in learners if len(own := np.flatnonzero(spaces[player].scalable))}
    states = simulator.deal(rng, _MOST_PLAYS)
    guess = max(np.abs(simulator.observe(states, player)).max(initial=0) for player in learners) or 1.0
    # A walk for each coordinate if the plays allow it, since each may have its own unit.
    trial = len(_MULTIPLES) * _USUAL_TRIALS
    apart = budget >= _FEWEST_PLAYS * trial * sum(map(len, scalable.values()))
    walks = [
        _Walk(player, spaces[player], coordinates, float(guess))
        for player, own in scalable.items()
        for coordinates in own.reshape(-1, 1 if apart else len(own))
    ]
    n = int(np.clip(budget // (2 * trial * max(len(walks), 1)), _FEWEST_PLAYS, _MOST_PLAYS))

    def by_player(field: str) -> list[np.ndarray]:
        values = [np.full(space.size, np.nan) for space in spaces]
        for walk in walks:
            values[walk.player][walk.coordinates] = getattr(walk, field)
        return [values[first] for first in representatives]

    # Where small actions only cost, as below a reserve price, a walk goes the wrong way. Then every scale is tried.
    scan = iter(np.arange(1.5, _FARTHEST_SCAN, 1.5))
    for _ in range(_MOST_TRIALS):
        lost = all(walk.done and np.isnan(walk.found).all() for walk in walks)
        if lost and (octaves := next(scan, None)):
            for walk in walks:
                walk.restart(octaves)
        going = [walk for walk in walks if not walk.done]
        budget -= len(going) * n * len(_MULTIPLES)
        if not going or budget < 0:
            break
        reaches = by_player("reach")
        for walk in going:
            walk.move(*_try_replies(simulator, rng, spaces, reaches, walk, n))
    return by_player("found")


def _try_replies(
    simulator: Simulator, rng: np.random.Generator, spaces: list[Space], reaches: list[np.ndarray], walk: _Walk, n: int
) -> tuple[float, bool]:
    """The multiple at which replies beyond the reach pay in some of `n` plays, and whether the reply ever matters."""
    space, count = spaces[walk.player], len(_MULTIPLES)
    actions = [
        each.sample(rng, n, each.window(reach)).repeat(count, axis=0)
        for each, reach in zip(spaces, reaches, strict=True)
    ]
    anchor, replies = space.anchor, actions[walk.player]
    room = np.array([anchor - space.lower, space.upper - anchor]) >= reaches[walk.player] / 8
    signs = np.where(room.all(0), rng.choice([-1.0, 1.0], (n, 1, space.size)), np.where(room[1], 1.0, -1.0))
    steps = signs * reaches[walk.player] * _MULTIPLES[:, None] * rng.uniform(1, 1.5, (n, 1, 1))
    replies[:, walk.coordinates] = space.tidy(anchor + steps).reshape(replies.shape)[:, walk.coordinates]
    states = simulator.take(simulator.deal(rng, n), np.arange(n).repeat(count))
    try:
        payoffs = simulator.payoffs(states, actions)[:, walk.player].reshape(n, count)
    except GameError:
        # A game may overflow at a scale that nobody plays at. A fault at the right scale is met again later.
        return 0.0, True
    beyond = payoffs[:, -2:] > payoffs[:, :-2].max(1, keepdims=True)
    paying = _MULTIPLES[-2:][beyond.any(0).argmax()] * (beyond.any(1).mean() >= 1 / 8)
    return float(paying), bool((payoffs != payoffs[:, :1]).any())
