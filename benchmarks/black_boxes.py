"""Black boxes that declare no symmetry and no conditional sampler, each with a NashConv that needs no model."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import nashflock as nf

Array = np.ndarray
_LEVELS = (np.arange(4096) + 0.5) / 4096


class BlackBox(NamedTuple):
    game: nf.BlackBoxGame
    nashconv: Callable[[nf.Solution], float]
    budget: int


def wins(own: Array, rival: Array) -> Array:
    return (1 + np.sign(own - rival)) / 2


def quantiles(solution: nf.Solution, player: int, seen: Any = None) -> Array:
    return np.quantile(solution.sample(player, seen, n=2**20, seed=0)[:, 0], _LEVELS)


def gap_on_a_line(
    payoff: Callable[[Array, Array], Array], own: Array, rival: Array, low: float, high: float, points: int = 1001
) -> float:
    """`own` and `rival` are quantiles. Deviations lie on a grid, and on both sides of the rival's."""
    beside = np.unique(rival[::16])[:, None] + 1e-9 * np.array([-1, 1]) * (high - low)
    # Against a single point there is time for a far finer grid.
    rival, points = (rival, points) if np.ptp(rival) else (rival[:1], 10**6)
    tries = np.append(np.linspace(low, high, points), beside).clip(low, high)
    best = max(payoff(part[:, None], rival).mean(1).max() for part in np.array_split(tries, 32))
    return float(best - payoff(own[:, None], rival).mean())


def duel(
    first: Callable, second: Callable, budget: int, top: float = 1.0, noise: float = 0.0, points: int = 1001
) -> BlackBox:
    """Each payoff takes the player's own number first. The `noise` is hidden in a state that no model can read."""

    def payoffs(states: Any, actions: list[Array]) -> Array:
        paid = np.column_stack([first(*actions), second(*actions[::-1])])
        return paid + noise * np.sqrt(12) * (states[:, :64].reshape(-1, 2, 32).sum(2) % 1 - 0.5) if noise else paid

    def nashconv(solution: nf.Solution) -> float:
        x, y = (quantiles(solution, player) for player in range(2))
        return gap_on_a_line(first, x, y, 0, top, points) + gap_on_a_line(second, y, x, 0, top, points)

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
    """The price falls exponentially with the firms' mean output."""
    return lambda q: q * (2 * np.exp(-3 * q.mean(-1, keepdims=True)) - costs - q / 10)


def auction(values: Callable[..., Array], types: Array, top: float, budget: int, all_pay: bool = False) -> BlackBox:
    """`values` deals one for each bidder, or for an all-pay auction one that both see. `types` are equally likely."""

    def payoff(value: Any, own: Array, rival: Array) -> Array:
        return wins(own, rival) * value - own * (1 if all_pay else wins(own, rival))

    def observe(dealt: Array, player: int) -> Array:
        return dealt[:, [0 if all_pay else player]]

    def payoffs(dealt: Array, bids: list[Array]) -> Array:
        return np.column_stack([payoff(observe(dealt, p), bids[p], bids[1 - p]) for p in range(2)])

    def gap(value: float, own: Array, rival: Array) -> float:
        bids = np.concatenate([own, np.linspace(0, top, 4001), rival[::64] + 1e-9])
        chance = sum(np.searchsorted(rival, bids, side) for side in ("left", "right")) / (2 * len(rival))
        paid = chance * value - bids * (1 if all_pay else chance)
        return paid.max() - paid[: len(own)].mean()

    def nashconv(solution: nf.Solution) -> float:
        def bids(player: int, seen: Array) -> Array:
            return np.sort(solution.sample(player, seen, seed=0)[:, 0])

        anyone = observe(values(np.random.default_rng(0), 2**20), 0)
        rivals = [None if all_pay else bids(1 - player, anyone) for player in range(2)]
        total = 0.0
        for value, player in itertools.product(types, range(2)):
            rival = bids(1 - player, np.full(2**18, value)) if all_pay else rivals[player]
            total += gap(value, bids(player, np.full(2**16, value)), rival)
        return total / len(types)

    return BlackBox(nf.BlackBoxGame([nf.Box(0, top)] * 2, payoffs, values, observe, batched=True), nashconv, budget)


def searched(game: nf.BlackBoxGame, budget: int) -> BlackBox:
    """Scored by the evaluator's own search, which uses no model, on far more plays."""
    return BlackBox(game, lambda solution: nf.evaluate(game, solution, max_payoffs=2 * 10**7).nashconv, budget)


def both(payoff: Callable[[Array, Array], Array]) -> Callable[[None, list[Array]], Array]:
    return lambda _, actions: np.column_stack([payoff(*actions), payoff(*actions[::-1])])


def _branin(points: Array) -> Array:
    """The first problem of Picheny, Binois and Habbal."""
    x, y = points[..., 0], points[..., 1]
    valley, ripple = y - 5.1 * x**2 / (4 * np.pi**2) - 6, 1 + (1 - 1 / (8 * np.pi)) * np.cos(x)
    root = np.sqrt((10.5 - x) * (5.5 + x) * (0.5 + y))
    return np.stack([-((valley + 5 * x / np.pi) ** 2) - 10 * ripple, root + valley**2 / 30 + ripple / 3], -1)


def _visibility(own: Array, rival: Array) -> Array:
    return np.where(own < rival, rival - own, (1 - own) * wins(own, rival))


def _edgeworth(own: Array, rival: Array) -> Array:
    demand = np.select([own < rival, own > rival], [100 - own, 60 - own], 50 - own / 2)
    return (own - 10) * demand.clip(0, 40)


def _chopstick(own: Array, rival: Array) -> Array:
    won = wins(own, rival)
    return (won.sum(1) > 1.5) + (won.sum(1) == 1.5) / 2 - (won * own).sum(1)


def _electricity(states: Array, offers: list[Array]) -> Array:
    """examples/electricity_market.py, paid as bid. A state is the forecast, the cost of gas and the demand."""
    prices, sizes = np.hstack(offers), np.array([30.0, 30.0, 70.0])
    ahead, tied = ((order(prices[:, None], prices[..., None]) * sizes).sum(2) for order in (np.less, np.equal))
    costs = np.column_stack([states[:, 1], states[:, 1], np.full(len(states), 30)])
    earned = (prices - costs) * sizes * ((states[:, 2:] - ahead) / tied).clip(0, 1) / 1000
    return np.column_stack([earned[:, :2].sum(1), earned[:, 2]])


def _electricity_states(rng: np.random.Generator, n: int) -> Array:
    known = rng.uniform([50, 20], [110, 50], (n, 2))
    return np.column_stack([known, rng.normal(known[:, 0], 8)])


_TYPES = (np.arange(16) + 0.5) / 16
_MARKET = [nf.Box(0, 100, shape=(2,)), nf.Box(0, 100)], _electricity, _electricity_states
USUAL = {
    "cournot": on_lines(cournot(np.array([0.2, 0.3, 0.4])), [nf.Box(0, 2)] * 3, 100),
    "branin": on_lines(_branin, [nf.Box(-5, 10), nf.Box(0, 15)], 100),
    "first-price": auction(lambda rng, n: rng.random((n, 2)), _TYPES, 1, 3000),
    "visibility": duel(_visibility, _visibility, 3000),
    "edgeworth": duel(_edgeworth, _edgeworth, 5000, top=100),
    "two-values": auction(lambda rng, n: rng.choice([1.0, 4.0], (n, 2)), np.array([1.0, 4.0]), 4, 5000),
    "all-pay": auction(lambda rng, n: rng.random((n, 1)), _TYPES, 1, 5000, all_pay=True),
    "handicap": duel(lambda a, b: wins(a, 1.3 * b + 0.05) - a, lambda a, b: wins(1.3 * a + 0.05, b) - a**2, 10_000),
    "blotto": searched(nf.BlackBoxGame([nf.Simplex(3)] * 2, both(lambda a, b: wins(a, b).sum(1)), batched=True), 5000),
    "chopstick": searched(nf.BlackBoxGame([nf.Box(0, 1, shape=(3,))] * 2, both(_chopstick), batched=True), 10_000),
    "electricity": searched(nf.BlackBoxGame(*_MARKET, lambda state, p: state[:, : 2 - p], batched=True), 60_000),
}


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
    # Its peaks are narrower than the usual grid's steps.
    "rough everywhere": duel(_rough, _rough, 10_000, points=50_001),
}


def _many_goods(goods: int) -> BlackBox:
    """Two firms, in so many separate Cournot markets."""
    markets = [
        on_lines(cournot(0.2 + 0.2 * good / goods + np.array([0, 0.1])), [nf.Box(0, 2)] * 2, 0) for good in range(goods)
    ]

    def payoffs(_: None, outputs: list[Array]) -> Array:
        return sum(market.game.payoffs(None, [q[:, [good]] for q in outputs]) for good, market in enumerate(markets))

    return searched(nf.BlackBoxGame([nf.Box(0, 2, shape=(goods,))] * 2, payoffs, batched=True), 3000)


def _noisy(spread: float) -> BlackBox:
    """The simulator has a generator of its own, so that no two plays share their noise."""
    plain, rng = duel(_smooth, _smooth, 3000), np.random.default_rng(0)

    def payoffs(_: None, actions: list[Array]) -> Array:
        return plain.game.payoffs(None, actions) + rng.normal(0, spread, (len(actions[0]), 2))

    return plain._replace(game=nf.BlackBoxGame(plain.game.actions, payoffs, batched=True))


LIMITS = {f"{n} firms": on_lines(cournot(np.linspace(0.1, 0.3, n)), [nf.Box(0, 4)] * n, 3000) for n in (5, 10, 20)}
LIMITS |= {f"{goods} goods a firm": _many_goods(goods) for goods in (2, 5, 10)}
LIMITS |= {f"noise of {spread:g}": _noisy(spread) for spread in (0.01, 0.1, 1)}
