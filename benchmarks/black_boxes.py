"""Black boxes that declare no symmetry and no conditional sampler, each with a NashConv that needs no evaluator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import nashflock as nf

Array = np.ndarray
_LEVELS = (np.arange(2048) + 0.5) / 2048


class BlackBox(NamedTuple):
    game: nf.BlackBoxGame
    nashconv: Callable[[nf.Solution], float]
    budget: int


def wins(own: Array, rival: Array) -> Array:
    return (1 + np.sign(own - rival)) / 2


def quantiles(solution: nf.Solution, player: int, seen: Any = None) -> Array:
    return np.quantile(solution.sample(player, seen, n=2**18, seed=0)[:, 0], _LEVELS)


def gap_on_a_line(payoff: Callable[[Array, Array], Array], own: Array, rival: Array, low: float, high: float) -> float:
    """`own` and `rival` are quantiles. Deviations lie on a grid, and on both sides of the rival's."""
    beside = np.unique(rival[::4])[:, None] + 1e-9 * np.array([-1, 1]) * (high - low)
    tries = np.append(np.linspace(low, high, 2001), beside).clip(low, high)
    return float(payoff(tries[:, None], rival).mean(1).max() - payoff(own[:, None], rival).mean())


def duel(first: Callable, second: Callable, budget: int, top: float = 1.0, noise: float = 0.0) -> BlackBox:
    """Each payoff takes the player's own number first. The `noise` is hidden in a state that no model can read."""

    def payoffs(states: Any, actions: list[Array]) -> Array:
        paid = np.column_stack([first(*actions), second(*actions[::-1])])
        return paid + noise * np.sqrt(12) * (states[:, :64].reshape(-1, 2, 32).sum(2) % 1 - 0.5) if noise else paid

    def nashconv(solution: nf.Solution) -> float:
        x, y = (quantiles(solution, player) for player in range(2))
        return gap_on_a_line(first, x, y, 0, top) + gap_on_a_line(second, y, x, 0, top)

    deal = (lambda rng, n: rng.random((n, 64))) if noise else None
    return BlackBox(nf.BlackBoxGame([nf.Box(0, top)] * 2, payoffs, deal, batched=True), nashconv, budget)


def on_lines(payoffs: Callable[[Array], Array], spaces: list[nf.Box], budget: int) -> BlackBox:
    """`payoffs` takes all players' numbers, (..., players)."""

    def nashconv(solution: nf.Solution) -> float:
        played = np.hstack([solution.sample(player, n=256, seed=0) for player in range(len(spaces))])
        played, total = np.unique(played, axis=0), 0.0
        for player, space in enumerate(spaces):
            tried = np.tile(played, (1001, 1, 1))
            tried[..., player] = np.linspace(space.lower, space.upper, 1001)
            total += max(payoffs(tried)[..., player].mean(1).max() - payoffs(played)[:, player].mean(), 0)
        return total

    return BlackBox(nf.BlackBoxGame(spaces, lambda _, acts: payoffs(np.hstack(acts)), batched=True), nashconv, budget)


def cournot(costs: Array) -> Callable[[Array], Array]:
    """The price falls exponentially with the mean of three outputs' worth."""
    return lambda q: q * (2 * np.exp(-3 * q.mean(-1, keepdims=True)) - costs - q / 10)


def _ripples(x: Array) -> Array:
    return np.sin(1e3 * x) * np.sin(3001 * x**2 + 1)


def _rough(own: Array, rival: Array) -> Array:
    return own * (1 - own - rival) + 0.01 * _ripples(own)


def _smooth(own: Array, rival: Array) -> Array:
    return own * (1 - own - rival)


HARD = {
    "a curved jump": duel(lambda a, b: wins(a, b**2 + 0.1 * b) - a, lambda a, b: wins(a**2 + 0.1 * a, b) - a, 10_000),
    "noise ten times the differences": duel(_smooth, _smooth, 10_000, noise=1.0),
    "20 unlike players": on_lines(cournot(np.linspace(0.1, 0.3, 20)), [nf.Box(0, 4)] * 20, 10_000),
    "rough everywhere": duel(_rough, _rough, 10_000),
}
