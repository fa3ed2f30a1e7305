"""Where in a player's space to look for a best response, at whatever scale and offset the game uses."""

import numpy as np

from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.simulator import DeviationBatch
from nashflock_solver.simulation.ordering import quasi_random

# An unbounded space is sampled up to this many windows away, and as many times further while payoffs do not fall.
REACH = 256
_FINEST = 2.0**-20


def _hull(profile: Profile, player: int) -> tuple[np.ndarray, np.ndarray]:
    space = profile.simulator.spaces[player]
    played = np.concatenate([profile.extremes[p] for p in (player, *profile.peers(player))])
    played = played.clip(space.lower, space.upper)
    return played.min(0), played.max(0)


def window_of(profile: Profile, player: int) -> tuple[np.ndarray, np.ndarray]:
    """The space's bounds; where one is infinite, somewhat beyond the actions that anyone plays."""
    space = profile.simulator.spaces[player]
    if space.bounded:
        return space.lower, space.upper
    low, high = _hull(profile, player)
    origin = np.where(np.isfinite(space.lower), space.lower, np.where(np.isfinite(space.upper), space.upper, low))
    span = np.maximum(high, origin) - np.minimum(low, origin)
    # When everyone plays one point, its size or else the observations' is the only hint of a scale.
    hint = abs(high).max() or abs(profile.pilot.observations[player]).max(initial=0) or 1.0
    margin = np.where(span > _FINEST * hint, span / 2, hint)
    return (
        np.where(np.isfinite(space.lower), space.lower, low - margin),
        np.where(np.isfinite(space.upper), space.upper, high + margin),
    )


class Region:
    """Proposes actions (rows, count, size) for the rows of a deviation batch."""

    def __init__(self, profile: Profile, batch: DeviationBatch, rng: np.random.Generator) -> None:
        self.space = profile.simulator.spaces[batch.player]
        self.low, self.high = window_of(profile, batch.player)
        self.width = self.high - self.low
        self.unbounded = not self.space.bounded
        low, high = _hull(profile, batch.player)
        # The size of the actions in play, and the stretch over which they lie, in windows.
        self._magnitude = min(float(self.distance(np.maximum(abs(low), abs(high)))), 1.0) or 1.0
        self.occupied = float(self.distance(high - low)) or min(4 * self._magnitude, 1.0)
        self._certain = profile.certain
        self._rng = rng
        self._rows = batch.rows
        players = (batch.player, *(profile.peers(batch.player) or [batch.player]))
        self._own, *self._rivals = (batch.plays.actions[p].reshape(batch.rows, batch.depth, -1) for p in players)

    def distance(self, steps: np.ndarray) -> np.ndarray:
        """The length of steps (..., size), in windows."""
        return (abs(steps) / np.where(self.width > 0, self.width, 1)).max(-1)

    def own(self, count: int) -> np.ndarray:
        return self._own[:, np.arange(count) % self._own.shape[1]]

    def beside_rivals(self, count: int) -> np.ndarray:
        """Just above, and sometimes just below, what rivals play: payoffs jump there."""
        plays = np.arange(count) % self._own.shape[1]
        theirs = np.stack([actions[:, plays] for actions in self._rivals])
        points = theirs[self._rng.integers(len(theirs), size=count), :, np.arange(count)].swapaxes(0, 1)
        signs = self._rng.choice([1, 1, 1, -1], size=points.shape)
        signs[:, :2] = np.array([[1], [-1]])[:count]
        # The smallest step that survives single precision, and the game's own arithmetic on it.
        return points + signs * np.maximum(abs(points) * 2.0**-22, self.width * self.occupied * _FINEST)

    def _giving_up(self, points: np.ndarray) -> np.ndarray:
        """Drops some coordinates to their lower bound, as in conceding an item or a battlefield."""
        size = points.shape[2]
        if size == 1:
            return points
        dropped = self._rng.integers(size, size=(*points.shape[:2], 1))
        points = np.where(self._rng.random(points.shape).argsort(2) < dropped, self.low, points)
        return self.space.project(points)

    def _spread(self, count: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self.space.spread(quasi_random(self._rng, self._rows, count, self.space.dimensions), low, high)

    def _ladder(self, count: int, shortest: float, longest: float) -> np.ndarray:
        """Steps from the strategy's own actions, with lengths spread evenly on a logarithmic scale."""
        lengths = shortest * (longest / shortest) ** quasi_random(self._rng, self._rows, count, 1)
        directions = self._rng.standard_normal((self._rows, count, self.space.size))
        if shortest >= 1 and self.unbounded:
            up, down = np.isinf(self.space.upper), np.isinf(self.space.lower)
            directions = np.where(up & down, directions, abs(directions) * (up * 1.0 - down) + 1e-30)
        return self.own(count) + self.width * lengths * directions / abs(directions).max(2, keepdims=True)

    def far(self, count: int, stage: int) -> np.ndarray:
        return self.space.project(self._ladder(count, float(REACH**stage), float(REACH ** (stage + 1))))

    def evenly(self, count: int) -> np.ndarray:
        return self._spread(count, self.low, self.high)

    def nearby(self, count: int) -> np.ndarray:
        """Steps from the strategy's own actions, of a twentieth to a half of the actions' size."""
        return self.space.project(self._ladder(count, self._magnitude / 20, self._magnitude / 2))

    def scatter(self, count: int) -> tuple[np.ndarray, int]:
        """The actions, the first of them the strategy's own, and how many are spread evenly over the window."""
        eighth = count // 8
        played = np.concatenate([actions[:, :256] for actions in (self._own, *self._rivals)], axis=1)
        low, high = played.min(1, keepdims=True), played.max(1, keepdims=True)
        margin = np.maximum((high - low) / 8, self.width * self.occupied / 16)
        corners = self.space.extremes((self.low, self.high))
        # Where every play is the same, there are few actions to stand beside.
        most = 4 * self.space.size * len(self._rivals) if self._certain else count
        beside = self.beside_rivals(min(max(count // 4, min(count - 1, 1)), most))
        beside[:, 2::2] = self._giving_up(beside[:, 2::2])
        parts = [
            self.own(1 if self._certain else max(eighth // 2, 1)),
            beside,
            np.tile(corners[:eighth], (self._rows, 1, 1)),
            self._ladder(eighth // 2, max(self.occupied / 2**10, _FINEST**2), 1),
            self._spread(
                eighth // 2 if self._certain else 2 * eighth, np.maximum(low - margin, self.low), high + margin
            ),
        ]
        everywhere = self.evenly(count - sum(part.shape[1] for part in parts))
        everywhere[:, 3::4] = self._giving_up(everywhere[:, 3::4])
        return self.space.project(np.concatenate([*parts, everywhere], axis=1)), everywhere.shape[1]
