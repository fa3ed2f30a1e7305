"""Seeded games of many sizes and kinds, with a NashConv for any strategy that shares no code with the evaluator.

A player's payoff is a sum over its own axes, which may be rotated, so that kinks and fines lie oblique to the action's
numbers. Rivals enter through one aggregate for each axis, and chance through a linear term. A best response is then one
maximisation on a line for each axis, which a grid does exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import ortho_group

import nashflock as nf

KINDS = ("smooth", "kinked", "fined", "jumping")
CHANCES = ("certain", "certain", "shock", "private", "noise")
BOUNDS = ("bounded", "bounded", "half-line", "line")
# Whatever the rivals do, every best response lies within this distance of the centre on each axis.
REACH = 2.0
_DRAWS, _BINS, _TYPES = 2**15, 256, 64

Strategy = Callable[[int, np.ndarray], np.ndarray]


class Truth(NamedTuple):
    nashconv: float
    # The greater loss from dropping or doubling each best response, without fines, summed over the players.
    stake: float


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _binned(values: np.ndarray) -> np.ndarray:
    """Equally likely values with the same distribution, to within a bin."""
    return values[:1] if not np.ptp(values) else np.sort(values).reshape(min(len(values), _BINS), -1).mean(1)


class Market:
    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 1])
        self.seed, self.kind, self.chance = seed, KINDS[seed % 4], CHANCES[seed % 5]
        self.players, self.size = (int(_log_uniform(rng, 1, most + 1)) for most in (12, 10))
        self.players += self.players == 1 and rng.random() < 0.6
        self.bounds, self.traced = BOUNDS[rng.integers(4)], self.chance != "noise" and rng.random() < 0.1
        shape = self.players, self.size
        rotated = self.size > 1 and rng.random() < 0.7
        self.axes = np.array(
            [ortho_group.rvs(self.size, random_state=rng) if rotated else np.eye(self.size)] * shape[0]
        )
        # Along unrotated axes a bound may bind.
        self.limit = REACH if rotated or self.bounds == "line" else rng.uniform(0.5, REACH)
        self.half_width = self.limit * abs(self.axes).sum(1)
        far = 1 if self.bounds == "bounded" else _log_uniform(rng, 1, 5)
        self.centre = self.half_width * far
        self.low = -np.inf if self.bounds == "line" else -self.limit * far
        self.high = self.limit if self.bounds == "bounded" else np.inf
        self.action_unit, self.payoff_unit = _log_uniform(rng, 0.03, 100), _log_uniform(rng, 0.01, 1000)
        self.offset = rng.choice([0, 0, 20])
        self.weight, self.peak = _log_uniform(rng, 0.3, 3, shape), rng.uniform(-0.6, 0.6, shape)
        self.pull, self.curved = rng.uniform(-0.6, 0.6, shape), rng.random() < 0.6
        self.edge, self.side = self.peak + rng.uniform(-0.5, 0.5, shape), rng.choice([-1, 1], shape)
        self.marked = rng.permuted(np.tile(np.arange(self.size) < rng.integers(1, 4), (shape[0], 1)), axis=1)
        self.both_sides = rng.random(shape) < 0.4
        self.rate = _log_uniform(rng, 20, 1000) if self.kind == "fined" else rng.uniform(0.3, 1.5)
        self.exposure = rng.uniform(-0.3, 0.3, shape) * self.weight * (self.chance != "certain")

    def __str__(self) -> str:
        traits = [self.kind, self.chance, self.bounds, *["JAX"] * self.traced]
        return f"{self.seed}: {self.players} x {self.size}, {', '.join(traits)}"

    def worth(self, at: Any, own: Any, rivals: Any, xp: Any = np, fines: bool = True) -> Any:
        """Of positions on the axes that `at` indexes, without chance."""
        miss = own - self.peak[at] - self.pull[at] * rivals
        smooth = -self.weight[at] * (2 * xp.sqrt(1 + miss**2) if self.curved else miss**2)
        beyond = self.side[at] * (own - self.edge[at] + 0.4 * rivals)
        if self.kind == "jumping":
            return smooth + self.marked[at] * self.rate * self.weight[at] / 4 * (beyond > 0)
        if self.kind == "smooth" or (self.kind == "fined" and not fines):
            return smooth
        return smooth - self.marked[at] * self.rate * xp.where(self.both_sides[at], abs(beyond), xp.maximum(beyond, 0))

    def positions(self, actions: Any, at: Any = slice(None), xp: Any = np) -> Any:
        return xp.einsum("...kd,...d->...k", self.axes[at], actions / self.action_unit - self.centre[at])

    def actions(self, player: int, positions: np.ndarray) -> np.ndarray:
        space = self.space(player)
        return ((positions @ self.axes[player] + self.centre[player]) * self.action_unit).clip(space.lower, space.upper)

    def rivals(self, positions: Any, xp: Any = np) -> Any:
        others = positions.sum(-2, keepdims=True) - positions
        return xp.tanh(others / max(self.players - 1, 1))

    def space(self, player: int) -> nf.Box:
        low = np.full(self.size, -np.inf if self.bounds == "line" else 0.0)
        high = (
            2 * self.half_width[player] * self.action_unit if self.bounds == "bounded" else np.full(self.size, np.inf)
        )
        return nf.Box(low, high, shape=(self.size,))

    def _payoffs(self, shocks: Any, actions: Any, xp: Any) -> Any:
        own = self.positions(xp.stack(actions, -2), xp=xp)
        rivals = self.rivals(own, xp)
        paid = self.worth(..., own, rivals, xp) + 0.5 * rivals
        if self.chance == "noise":
            shocks = np.array([np.random.default_rng(seed).uniform(-1, 1, self.players) for seed in shocks])
        if self.chance != "certain":
            paid = paid + shocks[..., None] * self.exposure * own
        return self.payoff_unit * (paid.sum(-1) + self.offset)

    def game(self) -> Any:
        spaces, players = [self.space(player) for player in range(self.players)], self.players
        observe = (lambda shocks, player: shocks[..., player : player + 1]) if self.chance == "private" else None
        if self.traced:
            import jax

            deal = None if self.chance == "certain" else lambda key: jax.random.uniform(key, (players,), minval=-1)
            return nf.Game(spaces, lambda shocks, actions: self._payoffs(shocks, actions, jax.numpy), deal, observe)
        deal = {"certain": None, "noise": lambda rng, n: rng.integers(2**31, size=n)}.get(
            self.chance, lambda rng, n: rng.uniform(-1, 1, (n, players))
        )
        return nf.BlackBoxGame(spaces, lambda *play: self._payoffs(*play, np), deal, observe, batched=True)

    def _best(self, at: tuple[int, int], rivals: np.ndarray, types: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each type, the best position on one axis and its worth. Later grids close in on the best so far."""
        low, high = max(self.low, -REACH), min(self.high, REACH)
        tried, step = np.linspace(low, high, 2001)[None], (high - low) / 2000
        for _ in range(7):
            worth = self.worth(at, tried[..., None], rivals).mean(-1) + types[:, None] * self.exposure[at] * tried
            best = np.take_along_axis(np.broadcast_to(tried, worth.shape), worth.argmax(1)[:, None], 1)
            tried, step = (best + np.linspace(-step, step, 33)).clip(low, high), step / 16
        return best[:, 0], worth.max(1)

    def _types(self, count: int) -> np.ndarray:
        """What a player knows of its shock."""
        return (np.arange(count) + 0.5) / count * 2 - 1 if self.chance == "private" else np.zeros(1)

    def truth(self, strategy: Strategy) -> Truth:
        rng, private = np.random.default_rng(0), self.chance == "private"
        types = np.resize(self._types(_TYPES), _DRAWS)
        seen = types[:, None] if private else np.zeros((_DRAWS, 0))
        own = np.stack([self.positions(np.asarray(strategy(p, seen), float), p) for p in range(self.players)], 1)
        rivals = self.rivals(np.stack([rng.permutation(own[:, p]) for p in range(self.players)], 1))
        nashconv, stake = 0.0, 0.0
        for player in range(self.players):
            replies = np.empty(self.size)
            for axis in range(self.size):
                at, theirs = (player, axis), _binned(rivals[:, player, axis])
                positions, best = self._best(at, theirs, self._types(_TYPES))
                played = self.worth(at, _binned(own[:, player, axis])[:, None], theirs).mean()
                nashconv += max(best.mean() - played - self.exposure[at] * (types @ own[:, player, axis]) / _DRAWS, 0)
                replies[axis] = positions.mean()
            lines = self.positions(self.actions(player, replies) * np.array([[1], [0], [2]]), player)
            here, *ends = self.worth(player, lines, rivals[:, player].mean(0), fines=False).sum(1)
            stake += max(abs(end - here) for end in ends)
        return Truth(float(self.payoff_unit * nashconv), float(self.payoff_unit * stake))

    def strategy(self) -> Strategy:
        """Some way from an equilibrium. Half of them err only along the kinks and fines, and a few mix."""
        rng, types = np.random.default_rng([self.seed, 2]), self._types(4)
        positions = np.zeros((len(types), self.players, self.size))
        errors = _log_uniform(rng, 0.003, 1) * rng.normal(size=positions.shape[1:])
        errors *= ~self.marked if self.kind != "smooth" and rng.random() < 0.5 else 1
        for _ in range(12):
            for at in np.ndindex(self.players, self.size):
                rivals = self.rivals(positions)[:, at[0], at[1]]
                positions[:, at[0], at[1]] = self._best(at, rivals, types)[0] + errors[at]
        blur = _log_uniform(rng, 0.01, 0.3) * (rng.random() < 0.15)

        def play(player: int, seen: np.ndarray) -> np.ndarray:
            known = seen[:, 0] if seen.shape[1] else np.zeros(len(seen))
            chosen = np.column_stack([np.interp(known, types, column) for column in positions[:, player].T])
            return self.actions(player, chosen + blur * rng.uniform(-1, 1, chosen.shape))

        return play
