"""Games whose revenue, welfare or price at the equilibrium has a formula."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import nashflock as nf


class Known(NamedTuple):
    name: str
    game: nf.BlackBoxGame | str
    truths: dict[str, float]
    # A small one and a large one.
    budgets: tuple[int, int]
    options: dict = {}  # noqa: RUF012


def auction(bidders: int, rule: str, reserve: float = 0.0, symmetric: bool = False) -> nf.BlackBoxGame:
    """Values are uniform on [0, 1]."""

    def outcome(bids):
        won = (bids == bids.max(1, keepdims=True)) & (bids >= reserve)
        won = won / np.maximum(won.sum(1, keepdims=True), 1)
        second = np.maximum(np.partition(bids, -2, axis=1)[:, -2:-1], reserve)
        return won, {"first": won * bids, "second": won * second, "all-pay": bids}[rule]

    def payoffs(values, actions):
        won, paid = outcome(np.hstack(actions))
        return won * values - paid

    def statistics(values, actions):
        won, paid = outcome(np.hstack(actions))
        return {"revenue": paid.sum(1), "welfare": (won * values).sum(1)}

    return nf.BlackBoxGame(
        [nf.Box(0, 1)] * bidders,
        payoffs,
        lambda rng, n: rng.random((n, bidders)),
        lambda values, player: values[:, player : player + 1],
        statistics=statistics,
        symmetric=symmetric,
        batched=True,
    )


def auction_truths(n: int, reserve: float = 0.0) -> dict[str, float]:
    """Under every rule, by revenue equivalence."""
    revenue = (n - 1) / (n + 1) + reserve**n - 2 * n * reserve ** (n + 1) / (n + 1)
    return {"revenue": revenue, "welfare": n / (n + 1) * (1 - reserve ** (n + 1))}


def _market(players: int, top: float, payoffs: Callable, statistics: Callable, **more) -> nf.BlackBoxGame:
    return nf.BlackBoxGame(
        [nf.Box(0, top)] * players,
        lambda states, actions: payoffs(states, np.hstack(actions)),
        statistics=lambda states, actions: statistics(states, np.hstack(actions)),
        batched=True,
        **more,
    )


def _private(players: int) -> dict:
    return {"sample_state": lambda rng, n: 1 + rng.random((n, players)), "observe": lambda c, p: c[:, p : p + 1]}


def _shares(top: np.ndarray) -> np.ndarray:
    return top / top.sum(1, keepdims=True)


def _others() -> Iterator[Known]:
    def price(_, outputs):
        return {"price": 10 - outputs.sum(1)}

    def cournot(costs, outputs):
        return outputs * (10 - outputs.sum(1, keepdims=True) - costs)

    costs = np.array([1, 1.5, 2.0])
    yield Known("Cournot", _market(3, 10, lambda _, q: cournot(costs, q), price), {"price": 14.5 / 4}, (100, 1000))
    private = _market(4, 5, cournot, price, **_private(4))
    yield Known("Cournot, private costs", private, {"price": 16 / 5}, (3000, 300_000))

    def rivals(costs, prices):
        """Prices are strong complements, so one firm's error is echoed by the others."""
        return (prices - costs) * (2 - prices + 0.9 * (prices.sum(1, keepdims=True) - prices) / 2)

    bertrand = _market(3, 8, rivals, lambda _, prices: {"price": prices.mean(1)}, **_private(3))
    yield Known("differentiated prices", bertrand, {"price": 3.5 / 1.1}, (3000, 300_000))

    def effort(_, bids):
        return {"revenue": bids.sum(1)}

    contest = _market(4, 1, lambda _, bids: _shares(bids + 1e-12) - bids, effort)
    yield Known("Tullock's contest", contest, {"revenue": 3 / 4}, (300, 3000))
    for players in (2, 4):
        all_pay = _market(players, 1, lambda _, b: _shares(b == b.max(1, keepdims=True)) - b, effort, symmetric=True)
        yield Known(f"all-pay, {players} who know the prize", all_pay, {"revenue": 1.0}, (3000, 300_000))

    def sales(_, prices):
        return prices * (0.1 + 0.6 * _shares(prices == prices.min(1, keepdims=True)))

    shops = _market(3, 1, sales, lambda _, prices: {"profits": sales(_, prices).sum(1)}, symmetric=True)
    yield Known("Varian's sales", shops, {"profits": 0.3}, (3000, 300_000))


def cases() -> list[Known]:
    auctions = [
        (2, "first", 0.0, False),
        (2, "second", 0.0, False),
        (2, "first", 0.5, True),
        (3, "second", 0.5, True),
        (3, "all-pay", 0.0, True),
        (5, "first", 0.5, False),
        (6, "second", 0.0, False),
        (8, "first", 0.0, True),
    ]
    found = [
        Known(
            f"{rule}, {n} bidders" + f", reserve {reserve}" * bool(reserve),
            auction(n, rule, reserve, symmetric),
            auction_truths(n, reserve),
            (3000 if n < 5 else 30_000, 1_000_000),
        )
        for n, rule, reserve, symmetric in auctions
    ]
    for n, reserve in ((2, 0.0), (4, 0.6)):
        name, options = (
            f"JAX: first, {n} bidders" + f", reserve {reserve}" * bool(reserve),
            {"players": n, "reserve": reserve},
        )
        revenue = auction_truths(n, reserve)["revenue"]
        found.append(Known(name, "auction-private-values", {"revenue": revenue}, (30_000, 10**7), options))
    return [*found, *_others()]
