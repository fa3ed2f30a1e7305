"""The games of the accuracy benchmark, each with the NashConv or the distance that it should reach."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp

import nashflock as nf


class Case(NamedTuple):
    name: str
    build: Callable[[], Any]
    bar: float
    # What the payoffs were multiplied by; NashConv is reported divided by it.
    scale: float = 1.0


def _built_in(game: str, bar: float, label: str = "", **options: Any) -> Case:
    return Case(label or game, partial(nf.load_game, game, **options), bar)


def _rational_game() -> nf.Game:
    """Zero-sum and smooth, yet its only equilibrium has the distribution (4/pi) arctan(sqrt(x))."""

    def payoffs(_: None, actions: Any) -> Any:
        x, y = actions[0][0], actions[1][0]
        value = (1 + x) * (1 + y) * (1 - x * y) / (1 + x * y) ** 2
        return jnp.stack([value, -value])

    return nf.Game(actions=[nf.Box(0, 1)] * 2, payoffs=payoffs)


def _war_of_attrition() -> nf.Game:
    def payoffs(_: None, actions: Any) -> Any:
        times = jnp.concatenate(actions)
        wins = times == times.max()
        return wins / wins.sum() - times.min()

    return nf.Game(actions=[nf.Box(0, float("inf"))] * 2, payoffs=payoffs, symmetric=True)


def _multiplied(build: Callable[[], nf.Game], factor: float) -> nf.Game:
    game = build()
    return dataclasses.replace(game, payoffs=lambda state, actions: factor * game.payoffs(state, actions))


_PRIVATE, _AFFILIATED = "auction-private-values", "auction-affiliated-values"

PAPER = [
    _built_in("visibility", 0.010),
    _built_in("blotto", 0.025),
    _built_in("blotto-random-budgets", 0.06),
    _built_in("chopstick", 0.015),
    _built_in(_PRIVATE, 0.0004),
    _built_in(_AFFILIATED, 0.001),
    _built_in("auction-common-values", 0.002),
    _built_in("auction-complete-information", 0.015),
    _built_in("auction-asymmetric-information", 0.004),
]

# These are judged by the root mean square distance to the formula.
PURE = [
    _built_in(_PRIVATE, 0.01, "first price, 2 bidders"),
    _built_in(_PRIVATE, 0.01, "first price, 3 bidders", players=3),
    _built_in(_PRIVATE, 0.01, "first price, 10 bidders", players=10),
    _built_in(_PRIVATE, 0.01, "second price", price=2),
    _built_in(_PRIVATE, 0.01, "third price, 4 bidders", players=4, price=3),
    _built_in(_PRIVATE, 0.01, "all-pay", all_pay=True),
    _built_in(_AFFILIATED, 0.01, "affiliated values, first price"),
    _built_in(_AFFILIATED, 0.01, "affiliated values, second price", price=2),
]

FURTHER = [
    _built_in(_PRIVATE, 0.01, "first price, U[0,1] against U[0,2]", high=[1, 2]),
    _built_in(_PRIVATE, 0.01, "first price, reserve 1/2", reserve=0.5),
    _built_in("llg", 0.01),
    _built_in("tullock", 0.01),
    Case("zero-sum rational game", _rational_game, 0.03),
    Case("war of attrition", _war_of_attrition, 0.03),
]

SCALED = [
    Case(f"{case.name}, payoffs x1000", partial(_multiplied, case.build, 1000), case.bar, 1000) for case in FURTHER
]

TABLES = {"paper": PAPER, "pure": PURE, "further": FURTHER, "scaled": SCALED}
