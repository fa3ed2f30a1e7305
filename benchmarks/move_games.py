"""Games with several moves, each with its exact NashConv for some strategies. None of that uses nashflock's evaluator.

A game's `rules(xp, uniform, act)` serve as a JAX game and as a black box. Their `act` gives one number.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import nashflock as nf

UNIT = nf.Box(0, 1)


class Rules(NamedTuple):
    play: Callable[..., Any]
    players: int
    moves: dict[str, Any]
    draws: int = 0
    symmetric: bool = False

    def game(self, black_box: bool) -> Any:
        if black_box:
            return nf.BlackBoxSequentialGame(self.players, self.moves, self._plain, symmetric=self.symmetric)
        return nf.SequentialGame(self.players, self.moves, self._traced, symmetric=self.symmetric)

    def _plain(self, rng: np.random.Generator, act: Callable[..., Any]) -> Any:
        return self.play(np, rng.random(self.draws), lambda *arguments: act(*arguments)[0])

    def _traced(self, key: Any, act: Callable[..., Any]) -> Any:
        import jax

        return self.play(jax.numpy, jax.random.uniform(key, (self.draws,)), lambda *arguments: act(*arguments)[0])


def grid(n: int) -> np.ndarray:
    return (np.arange(n) + 0.5) / n


def _leading(xp: Any, uniform: Any, act: Any) -> list[Any]:
    lead = act(0, "lead", [0.3 * uniform[0]])
    follow = act(1, "follow", [0.3 * uniform[1], lead])
    return [(1 - lead - follow - 0.3 * cost) * output for cost, output in zip(uniform, (lead, follow), strict=True)]


STACKELBERG = Rules(_leading, 2, {"lead": UNIT, "follow": UNIT}, 2)


def stackelberg_gap(strategy: Callable[..., np.ndarray]) -> float:
    costs, outputs = 0.3 * grid(200), np.linspace(0, 1, 2001)

    def answers(leads: np.ndarray) -> np.ndarray:
        seen = np.column_stack([np.tile(costs, len(leads)), leads.repeat(len(costs))])
        return np.reshape(strategy(1, "follow", seen), (len(leads), -1))

    led = np.ravel(strategy(0, "lead", costs[:, None]))
    followed, room = answers(led), 1 - led[:, None] - costs
    best = ((1 - outputs - answers(outputs).mean(1) - costs[:, None]) * outputs).max(1)
    leader = best - (1 - led - followed.mean(1) - costs) * led
    return float(leader.mean() + (np.maximum(room, 0) ** 2 / 4 - (room - followed) * followed).mean())


def _hedging(xp: Any, uniform: Any, act: Any) -> list[Any]:
    sold = [act(firm, "forward", []) for firm in (0, 1)]
    outputs = [act(firm, "output", [sold[firm], sold[1 - firm]]) for firm in (0, 1)]
    return [(1 - sum(sold)) / 3 * f + (1 - sum(outputs)) * (q - f) for f, q in zip(sold, outputs, strict=True)]


FORWARD = Rules(_hedging, 2, {"forward": UNIT, "output": UNIT}, symmetric=True)


def forward_gap(strategy: Callable[..., np.ndarray]) -> float:
    usual, sold = float(np.ravel(strategy(0, "forward", np.zeros((1, 0))))[0]), np.linspace(0, 1, 4001)
    output = float(np.ravel(strategy(0, "output", np.array([[usual, usual]])))[0])
    rival = np.ravel(strategy(1, "output", np.column_stack([np.full(len(sold), usual), sold])))
    own = ((1 - rival + sold) / 2).clip(0, 1)
    best = ((1 - usual - sold) / 3 * sold + (1 - rival - own) * (own - sold)).max()
    return 2 * float(best - (1 - 2 * usual) / 3 * usual - (1 - 2 * output) * (output - usual))


def _fishing(xp: Any, uniform: Any, act: Any) -> list[Any]:
    stock, enjoyed = 0.2 + 0.8 * uniform[0], xp.zeros(2)
    for year in range(6):
        shares = xp.array([act(country, "catch", [stock, year]) for country in (0, 1)])
        enjoyed, stock = enjoyed + 0.9**year * xp.log(stock * shares), (stock - stock * shares.sum()) ** 0.6
    return enjoyed + 0.9**6 * xp.log(stock / 2)


FISH = Rules(_fishing, 2, {"catch": nf.Box(0.01, 0.49)}, 1, symmetric=True)


def fish_gap(shares: np.ndarray) -> float:
    """Of a share for each year, whatever the stock."""
    kept = 0.54 * (1 - 0.54 ** (6 - np.arange(6))) / 0.46
    best = ((1 - shares) / (1 + kept)).clip(0.01, 0.49)
    return 2 * float(
        0.9 ** np.arange(6) @ (np.log(best / shares) + kept * np.log((1 - shares - best) / (1 - 2 * shares)))
    )


def _selling(xp: Any, values: Any, act: Any) -> Any:
    first = xp.array([act(bidder, "first", [values[bidder]]) for bidder in range(3)])
    waits = xp.arange(3) != first.argmax()
    second = xp.where(
        waits, xp.array([act(bidder, "second", [values[bidder]], waits[bidder]) for bidder in range(3)]), -1
    )
    return xp.where(waits, (xp.arange(3) == second.argmax()) * (values - second), values - first)


SALES = Rules(_selling, 3, {"first": UNIT, "second": UNIT}, 3, symmetric=True)


def sales_gap(first: Callable[..., np.ndarray], second: Callable[..., np.ndarray]) -> float:
    """Of bids that rise with the value. A bidder can do no better than to bid as some other value would."""
    values, early, late = grid(100)[:, None, None], np.linspace(0, 1, 301)[:, None], np.linspace(0, 1, 301)

    def paid(early: np.ndarray, late: np.ndarray) -> np.ndarray:
        wins_late = 2 * late * (1 - np.maximum(early, late)) + np.maximum(late**2 - early**2, 0)
        return early**2 * (values - first(early)) + wins_late * (values - second(late))

    return 3 * float(
        (
            np.maximum(paid(early, late).max((1, 2)), paid(values, values)[:, 0, 0]) - paid(values, values)[:, 0, 0]
        ).mean()
    )


def _betting(xp: Any, hands: Any, act: Any) -> list[Any]:
    bets = act(0, "bet", [hands[0]]) > 0
    calls = act(1, "call", [hands[1]], bets) > 0
    won = xp.where(bets & ~calls, 1, xp.sign(hands[0] - hands[1]) * (1 + 2 * bets))
    return [won, -won]


POKER = Rules(_betting, 2, {"bet": nf.Discrete(2), "call": nf.Discrete(2)}, 2)


def poker_gap(bets: np.ndarray, calls: np.ndarray) -> float:
    """From the probabilities at evenly spaced hands."""
    wins = np.sign(np.subtract.outer(*[grid(len(bets))] * 2))
    checked, raised = wins.mean(1), (1 - calls + 3 * calls * wins).mean(1)
    conceded = ((1 - bets) * checked).mean() + np.minimum(bets.mean(), 3 * (bets @ wins) / len(bets)).mean()
    return float(np.maximum(checked, raised).mean() - conceded)


def _entering(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """A firm pays 0.1 to enter a market of a size that it sees, and then sets its price."""
    enters = act(0, "enter", [uniform[0]])
    price = act(0, "price", [uniform[0]], enters > 0)
    return [enters * (price * (uniform[0] - price) - 0.1), -((act(1, "guess", [enters]) - enters) ** 2)]


ENTRY = Rules(_entering, 2, {"enter": nf.Discrete(2), "price": UNIT, "guess": UNIT}, 1)


def _matching(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """Output must match capacity. The second move is not told the first."""
    capacity, output = act(0, "capacity", []), act(0, "output", [])
    return [capacity + output - capacity**2 - output**2 - 5 * abs(capacity - output)]


RIDGE = Rules(_matching, 1, {"capacity": UNIT, "output": UNIT})


def _unlocking(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """One sequence of three choices pays 1 on average, and any choice but 0 costs 0.1."""
    first = act(0, "first", [])
    second = act(0, "second", [first])
    third = act(0, "third", [first, second])
    return [
        2 * uniform[0] * (first == 2) * (second == 1) * (third == 2)
        - 0.1 * ((first > 0) * 1 + (second > 0) + (third > 0))
    ]


LOCK = Rules(_unlocking, 1, dict.fromkeys(("first", "second", "third"), nf.Discrete(3)), 1)


def _retooling(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """An old technique is best at (0.2, 0.2). A new one, at (0.8, 0.7), pays more to firms of a high type."""
    plant = act(0, "plant", [uniform[0]])
    output = act(0, "output", [uniform[0], plant])
    old, new = (
        1 - 8 * (plant - 0.2) ** 2 - 8 * (output - 0.2) ** 2,
        0.5 + uniform[0] - 8 * (plant - 0.8) ** 2 - 8 * (output - 0.7) ** 2,
    )
    return [xp.maximum(old, new)]


TECHNIQUES = Rules(_retooling, 1, {"plant": UNIT, "output": UNIT}, 1)


def _driving(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """Piccione and Rubinstein's absent-minded driver cannot tell two exits apart, and does best to mix."""
    first = act(0, "go on", [])
    second = act(0, "go on", [], first > 0)
    return [first * (4 - 3 * second)]


DRIVER = Rules(_driving, 1, {"go on": nf.Discrete(2)})


def _building(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """Kreps and Scheinkman's capacities and prices. A unit of capacity costs 0.25, so Cournot's is 0.25."""
    built = [act(firm, "capacity", []) for firm in (0, 1)]
    prices = [act(firm, "price", [built[firm], built[1 - firm]]) for firm in (0, 1)]
    payoffs = []
    for firm, rival in ((0, 1), (1, 0)):
        demand = 1 - prices[firm]
        left = xp.maximum(demand - built[rival], 0)
        wanted = xp.where(
            prices[firm] < prices[rival],
            demand,
            xp.where(prices[firm] > prices[rival], left, xp.maximum(demand / 2, left)),
        )
        payoffs.append(prices[firm] * xp.minimum(built[firm], wanted) - 0.25 * built[firm])
    return payoffs


CAPACITIES = Rules(_building, 2, {"capacity": UNIT, "price": UNIT}, symmetric=True)


def _lobbying(xp: Any, uniform: Any, act: Any) -> list[Any]:
    """A sponsor sets a prize, and two lobbyists who see it make all-pay bids. They must mix, uniformly up to it."""
    prize = act(0, "prize", [])
    bids = [act(lobbyist, "bid", [prize]) for lobbyist in (1, 2)]
    return [bids[0] + bids[1] - prize**2, prize * (bids[0] > bids[1]) - bids[0], prize * (bids[1] > bids[0]) - bids[1]]


CONTEST = Rules(_lobbying, 3, {"prize": UNIT, "bid": UNIT})


COSTS = np.array([0.51, 0.8, 0.8])


def _preying(xp: Any, uniform: Any, act: Any) -> Any:
    """Selten's oligopoly. By prices that run between two cliffs, the first firm may drive out both rivals."""
    demands, present, profits = xp.ones(3), xp.ones(3, bool), xp.zeros(3)
    for period in range(4):
        prices = xp.stack([act(i, f"price {i}", [period, *demands.T], present.T[i]) for i in range(3)], -1)
        profits = profits + present * (prices - COSTS) * (demands - prices)
        mean = (present * prices).sum(-1, keepdims=True) / xp.maximum(present.sum(-1, keepdims=True), 1)
        demands = present * (demands + mean - prices)
        present = demands >= COSTS
        left, staying = ((~present * demands**2).sum(-1, keepdims=True), (present * demands).sum(-1, keepdims=True))
        demands = xp.sqrt(present * demands * (demands + left / xp.maximum(staying, 1e-9)))
    return profits


PREDATION = Rules(_preying, 3, {f"price {firm}": nf.Box(cost, 1.4) for firm, cost in enumerate(COSTS.tolist())})


def predation_gap(strategy: Callable[..., np.ndarray]) -> float:
    """Against pure rivals a response is four prices. They are searched for on a grid, and then on finer ones."""

    def profits(firm: int, plans: np.ndarray) -> np.ndarray:
        def act(player: int, move: str, seen: list[Any], active: Any) -> np.ndarray:
            if player == firm:
                return plans[:, seen[0]]
            return np.ravel(strategy(player, move, np.column_stack(np.broadcast_arrays(*seen, plans[:, 0])[:-1])))

        return _preying(np, None, act)

    def box(steps: int) -> np.ndarray:
        return np.stack(np.meshgrid(*[np.linspace(-1, 1, steps)] * 4), -1).reshape(-1, 4)

    total = -profits(-1, np.zeros((1, 4))).sum()
    for firm, cost in enumerate(COSTS):
        plans, step = cost + (1.4 - cost) * ((box(21) + 1) / 2) ** 2, 0.03
        for _ in range(12):
            best = plans[np.argsort(-profits(firm, plans)[:, firm])[:50]]
            plans, step = np.unique((best[:, None] + step * box(3)).reshape(-1, 4).clip(cost, 1.4), axis=0), step * 0.6
        total += profits(firm, plans)[:, firm].max()
    return float(total)
