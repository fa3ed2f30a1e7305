"""Games and strategies whose NashConv is known, from a formula or from a grid over exact expected payoffs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import nashflock as nf

INF = float("inf")
GRID = np.linspace(0, 1, 200_001)


class Case(NamedTuple):
    name: str
    game: Any
    sampler: Callable[..., np.ndarray]
    nashconv: float
    # What a reader would say is at stake, such as the profits at the best response. The evaluator never sees it.
    stake: float


def _plain(spaces: list[Any], payoffs: Callable[..., Any], *chance: Callable[..., Any]) -> nf.BlackBoxGame:
    """`payoffs` takes the states and one column for each number of each action."""
    return nf.BlackBoxGame(
        spaces, lambda states, actions: np.column_stack(payoffs(states, *np.hstack(actions).T)), *chance, batched=True
    )


def _playing(*actions: Any) -> Callable[..., np.ndarray]:
    return lambda player, seen, rng: np.tile(actions[player], (len(seen), 1))


def _own(states: np.ndarray, player: int) -> np.ndarray:
    return states[:, player : player + 1]


def _wins(own: Any, rival: Any) -> Any:
    return (own > rival) + 0.5 * (own == rival)


def _bump(x: Any, width: float) -> Any:
    return np.exp(-0.5 * (x / width) ** 2)


def _cournot(name: str, output: float, unit: float = 1, top: float = 1, offset: float = 0, fine: float = 0) -> Case:
    def payoffs(_: None, a: Any, b: Any) -> list[Any]:
        return [offset + q * (unit - a - b) - fine * (q > 0.4 * unit) for q in (a, b)]

    gap = ((1 - output) / 2 - output) ** 2
    game = _plain([nf.Box(0, top)] * 2, payoffs)
    return Case(f"Cournot, {name}", game, _playing(*[output * unit] * 2), 2 * gap * unit**2, 2 / 9 * unit**2)


def _first_price(name: str, share: float, unit: float = 1, top: float = 1) -> Case:
    def payoffs(values: Any, a: Any, b: Any) -> list[Any]:
        return [_wins(a, b) * (values[:, 0] - a), _wins(b, a) * (values[:, 1] - b)]

    game = _plain([nf.Box(0, top)] * 2, payoffs, lambda rng, n: unit * rng.random((n, 2)), _own)
    best = np.minimum(GRID / 2, share)
    nashconv = 2 * np.mean((GRID - best) * best / share - (1 - share) * GRID**2)
    return Case(f"first price, {name}", game, lambda _, values, rng: share * values, unit * nashconv, unit / 3)


def _one_number(name: str, payoff: Callable[..., Any], action: float, best: float, space: Any, stake: float) -> Case:
    game = _plain([space], lambda _, a: [payoff(a)])
    return Case(name, game, _playing(action), float(payoff(best) - payoff(action)), stake)


def _peak_beside_a_rival() -> Case:
    def payoffs(_: None, a: Any, b: Any) -> list[Any]:
        return [_bump(a - b - 2e-4, 5e-5) - (a - 0.3) ** 2, -((b - 0.71) ** 2)]

    game = _plain([nf.Box(0, 1)] * 2, payoffs)
    return Case("a peak 0.00005 wide, near a rival", game, _playing(0.3, 0.71), 1 - 0.4102**2, 1)


def _peak_at_the_observation() -> Case:
    def payoffs(states: Any, a: Any) -> list[Any]:
        return [1.0 * (abs(a - states[:, 0]) < 1e-3) - 0.1 * (a - 0.5) ** 2]

    game = _plain([nf.Box(0, 1)], payoffs, lambda rng, n: rng.random((n, 1)), _own)
    return Case("a peak 0.002 wide, at the observation", game, _playing(0.5), 1 - 0.1 * 0.499**3 * 2 / 3, 1)


def _rare_type() -> Case:
    def payoffs(states: Any, a: Any) -> list[Any]:
        return [-np.where(states[:, 0] > 0, 20 * (a - 0.9) ** 2, (a - 0.4) ** 2)]

    game = _plain([nf.Box(0, 1)], payoffs, lambda rng, n: 1.0 * (rng.random((n, 1)) < 0.01), _own)
    return Case("a type that comes once in 100", game, _playing(0.4), 0.01 * 20 * 0.25, 0.32)


def _rare_fine() -> Case:
    def payoffs(states: Any, a: Any) -> list[Any]:
        return [a * (1 - a) - 50 * (states[:, 0] < 0.004) * (a > 0.4)]

    game = _plain([nf.Box(0, 1)], payoffs, lambda rng, n: rng.random((n, 1)))
    return Case("a fine once in 250 plays", game, _playing(0.5), 0.19, 0.24)


def _two_values() -> Case:
    def payoffs(values: Any, a: Any, b: Any) -> list[Any]:
        return [_wins(a, b) * (values[:, 0] - a), _wins(b, a) * (values[:, 1] - b)]

    game = _plain([nf.Box(0, 4)] * 2, payoffs, lambda rng, n: rng.choice([1.0, 4.0], (n, 2)), _own)
    # The high type outbids 2 for a gain of 1/2, and the low type outbids 1/2 for 1/8.
    return Case("first price, two values", game, lambda _, values, rng: values / 2, 0.625, 1.5)


def _coins() -> Case:
    game = nf.Game(
        [nf.Box(0, 1)] * 2,
        lambda coins, actions: -((jnp.concatenate(actions) - coins) ** 2),
        lambda key: jax.random.randint(key, (2,), 0, 2).astype(float),
        lambda coins, player: coins[player : player + 1],
    )
    return Case("guessing a coin that is seen, JAX", game, _playing(0, 0), 1, 1)


def _common_prize() -> Case:
    def payoffs(prize: Any, a: Any, b: Any) -> list[Any]:
        return [_wins(a, b) * prize[:, 0] - a, _wins(b, a) * prize[:, 0] - b]

    game = _plain([nf.Box(0, 1)] * 2, payoffs, lambda rng, n: rng.random((n, 1)), lambda prize, _: prize)
    # Each ties for half of the prize, and could take all of it.
    return Case("all-pay, both bid the prize squared", game, lambda _, prize, rng: prize**2, 1 / 2, 1 / 3)


def _capped_polluters() -> Case:
    def payoffs(_: None, a: Any, b: Any) -> list[Any]:
        return [q * (3 - 0.01 * (a + b)) - 100 * np.maximum(3 * a + b - 100, 0) for q in (a, b)]

    # Each can expand until the cap binds: to 30, or to 70.
    nashconv = 30 * 2.6 + 70 * 2.2 - 2 * 28
    return Case("a shared cap with a fine", _plain([nf.Box(0, 100)] * 2, payoffs), _playing(10, 10), nashconv, 230)


def _logit_prices(name: str, markup: float, top: float) -> Case:
    costs = np.array([12_000.0, 45_000])

    def profit(markups: Any) -> Any:
        appeal = np.exp(1 - markups / 2000)
        return 1e6 * (markups * appeal).sum(-1) / (1 + appeal.sum(-1))

    game = _plain([nf.Box(0, top, shape=(2,))], lambda _, *prices: [profit(np.column_stack(prices) - costs)])
    # With logit demand, a firm's best markups are equal.
    best = profit(20_000 * GRID[:, None].repeat(2, axis=1)).max()
    return Case(
        f"two prices in dollars, {name}", game, _playing(costs + markup), best - profit(np.full(2, markup)), best
    )


def _priced_out() -> Case:
    costs = np.array([12_000.0, 20_000, 45_000])

    def profit(markups: Any, taste: Any) -> Any:
        appeal = np.exp(taste - markups / 2000)
        return 1e6 * (markups * appeal).sum(-1) / (1 + appeal.sum(-1))

    def payoffs(tastes: Any, *prices: Any) -> list[Any]:
        return [profit(np.column_stack(prices) - costs, tastes)]

    game = _plain([nf.Box(0, INF, shape=(3,))], payoffs, lambda rng, n: rng.choice([0.0, 1.0], (n, 1)))
    tries, markups = 20_000 * GRID[:, None].repeat(3, axis=1), np.array([3000, 3000, 600_000])
    best, own = (np.max(profit(m, 0) + profit(m, 1)) / 2 for m in (tries, markups))
    return Case("three prices in dollars, one too high to sell", game, _playing(costs + markups), best - own, best)


def _bertrand(name: str, price: float) -> Case:
    game = _plain([nf.Box(0, 1)] * 2, lambda _, a, b: [_wins(b, a) * (a - 0.4), _wins(a, b) * (b - 0.4)])
    return Case(f"Bertrand, {name}", game, _playing(price, price), price - 0.4, 0.2)


def _noisy_investment() -> Case:
    game = _plain(
        [nf.Box(-INF, INF)], lambda r, a: [a * r[:, 0] - a * a / 2], lambda rng, n: rng.normal(0.3, 1, (n, 1))
    )
    return Case("an investment with noisy returns", game, _playing(0.2), 0.005, 0.045)


def _bowl() -> Case:
    centre = np.linspace(0.2, 0.9, 6)
    game = _plain([nf.Box(0, 1, shape=(6,))], lambda _, *a: [-((np.column_stack(a) - centre) ** 2).sum(1)])
    return Case("a bowl in six dimensions", game, _playing(centre + 0.1), 0.06, (centre**2).sum())


def _three_signals() -> Case:
    def payoffs(states: Any, a: Any) -> list[Any]:
        return [-((a - states[:, 0] * states[:, 1] - states[:, 2]) ** 2)]

    game = _plain([nf.Box(0, 2)], payoffs, lambda rng, n: rng.random((n, 3)), lambda states, _: states)
    return Case("three signals, all ignored", game, _playing(0.75), 7 / 144 + 1 / 12, 0.69)


def _handicapped_contest() -> Case:
    def payoffs(states: Any, a: Any, b: Any) -> list[Any]:
        prize, start = states.T
        return [_wins(own, rival) * prize - (own - start) for own, rival in ((a, b), (b, a))]

    def sampler(_: int, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return seen[:, 1:] + seen[:, :1] * rng.uniform(0, 0.8, (len(seen), 1))

    def chance(rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.uniform([0.5, 0], [1.5, 0.2], (n, 2))

    game = _plain([nf.Box(0, 2)] * 2, payoffs, chance, lambda states, _: states)
    # Each earns a tenth of the prize. The top of the rival's bids earns a fifth, and a bid of 0 earns the start.
    start, prize = np.meshgrid(0.2 * GRID[::200], 0.5 + GRID[::200])
    nashconv = 2 * np.mean(np.maximum(0.2 * prize, start) - 0.1 * prize)
    return Case("all-pay, two public numbers, mixtures too narrow", game, sampler, nashconv, 1)


def _built_in(name: str, label: str, sampler: Any, nashconv: float, stake: float) -> Case:
    game = nf.load_game(name)
    return Case(f"{name}, {label}, JAX", game, sampler or game.equilibrium, nashconv, stake)


def cases() -> list[Case]:
    unit = nf.Box(0, 1)
    return [
        _cournot("exact", 1 / 3),
        _cournot("3% low", 0.323),
        _cournot("an offset of a million", 0.3, offset=1e6),
        _cournot("a fine of a million", 0.3, fine=1e6),
        _cournot("millions of units, no bound", 0.3, unit=1e7, top=INF),
        _cournot("bounds a million times too wide", 0.3, top=1e6),
        _first_price("exact", 0.5),
        _first_price("bids of 60%", 0.6),
        _first_price("dollars, bids far too low", 1e-4, unit=50_000, top=INF),
        _first_price("bounds a million times too wide", 0.6, top=1e6),
        _one_number("a peak 0.003 wide", lambda a: _bump(a - 0.8, 3e-3) - (a - 0.3) ** 2, 0.3, 0.8, unit, 1),
        _one_number("a peak near zero", lambda a: _bump(a - 1e-5, 3e-6) - (a - 0.3) ** 2, 0.3, 1e-5, unit, 1),
        _one_number("a prize far out", lambda a: (a >= 1e6) * (3 - a / 1e6), 1, 1e6, nf.Box(0, INF), 2),
        _peak_beside_a_rival(),
        _peak_at_the_observation(),
        _rare_type(),
        _rare_fine(),
        _two_values(),
        _coins(),
        _common_prize(),
        _capped_polluters(),
        _logit_prices("in the billions", 1e9, INF),
        _logit_prices("a little low", 3000, 1e5),
        _priced_out(),
        _bertrand("at cost", 0.4),
        _bertrand("above cost", 0.45),
        _noisy_investment(),
        _bowl(),
        _three_signals(),
        _handicapped_contest(),
        _built_in("visibility", "exact", None, 0, 2 / np.e),
        # Against a uniform rival, x earns (1 - x)^2 / 2 + x (1 - x).
        _built_in("visibility", "uniform", lambda _, seen, rng: rng.random((len(seen), 1)), 1 / 3, 2 / np.e),
        _built_in("blotto", "an even split", _playing(*[[1 / 3] * 3] * 2), 1, 3),
        _built_in("auction-complete-information", "exact", None, 0, 0.5),
    ]
