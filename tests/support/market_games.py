"""Games in users' own units, each with a NashConv that is worked out without the evaluator."""

import jax
import jax.numpy as jnp
import numpy as np

import nashflock as nf

DRAWS = 2048


def draws(solution):
    return [solution.sample(player, np.zeros((DRAWS, 0)), seed=player) for player in range(solution.players)]


def nashconv_over(payoffs, actions, tries):
    """Against draws of each player's action, with `tries[player]` as that player's only deviations."""
    total = 0.0
    for player, own in enumerate(tries):
        rivals = [np.tile(action, (len(own), 1)) for action in actions]
        rivals[player] = own.repeat(DRAWS, axis=0)
        best = payoffs(None, rivals)[:, player].reshape(len(own), DRAWS).mean(1).max()
        total += best - payoffs(None, actions)[:, player].mean()
    return total


def river_profits(_, actions):
    """Haurie and Krawczyk's river basin. All are fined while either station's cap on pollution is exceeded."""
    output = np.hstack(actions)
    price = 3 - output.sum(1, keepdims=True) / 100
    cost = output * [0.10, 0.12, 0.15] + output**2 * [0.01, 0.05, 0.01]
    pollution = output @ [[3.25, 2.2915], [1.25, 1.5625], [4.125, 2.8125]]
    return price * output - cost - 100 * (pollution - 100).clip(0).sum(1, keepdims=True)


river = nf.BlackBoxGame([nf.Box(0, 100)] * 3, river_profits, batched=True)
RIVER_TRIES = [np.linspace(0, 50, 1001)[:, None]] * 3

CAR_COSTS = [np.array(costs) for costs in ([12e3, 20e3, 45e3], [15e3, 30e3], [80e3])]
CAR_APPEALS = [np.array(appeals) for appeals in ([1, 0.5, 0], [0.8, 0.2], [-1.5])]


def car_profits(_, prices):
    """Three makers and a million buyers with logit demand."""
    markups = [price - cost for price, cost in zip(prices, CAR_COSTS, strict=True)]
    weights = [np.exp(appeal - markup / 2000) for appeal, markup in zip(CAR_APPEALS, markups, strict=True)]
    earned = np.column_stack([(markup * weight).sum(1) for markup, weight in zip(markups, weights, strict=True)])
    return 1e6 * earned / (1 + np.hstack(weights).sum(1, keepdims=True))


def cars(top):
    return nf.BlackBoxGame([nf.Box(0, top, shape=cost.shape) for cost in CAR_COSTS], car_profits, batched=True)


# With logit demand, a maker's best markups are equal.
CAR_TRIES = [cost + np.linspace(0, 10_000, 201)[:, None] for cost in CAR_COSTS]


def branin_payoffs(_, actions):
    """The first problem of Picheny, Binois and Habbal. The second player's best action lies on its bound."""
    x, y = np.hstack(actions).T
    valley, ripple = y - 5.1 * x**2 / (4 * np.pi**2) - 6, 1 + (1 - 1 / (8 * np.pi)) * np.cos(x)
    first = (valley + 5 * x / np.pi) ** 2 + 10 * ripple
    second = np.sqrt((10.5 - x) * (5.5 + x) * (0.5 + y)) + valley**2 / 30 + ripple / 3
    return np.column_stack([-first, second])


branin = nf.BlackBoxGame([nf.Box(-5, 10), nf.Box(0, 15)], branin_payoffs, batched=True)
BRANIN_TRIES = [np.linspace(low, low + 15, 1001)[:, None] for low in (-5, 0)]


def electricity_profits(state, offers, xp=jnp):
    """Paid as bid. The gas plant has two units of 30 MW, and the coal plant one of 70."""
    prices, sizes = xp.concatenate(offers, axis=-1), xp.array([30.0, 30.0, 70.0])
    ahead = ((prices[..., None, :] < prices[..., None]) * sizes).sum(-1)
    tied = ((prices[..., None, :] == prices[..., None]) * sizes).sum(-1)
    sold = sizes * xp.clip((state[..., 2:] - ahead) / tied, 0, 1) / 1000
    gas = ((prices[..., :2] - state[..., 1:2]) * sold[..., :2]).sum(-1)
    return xp.stack([gas, (prices[..., 2] - 30) * sold[..., 2]], axis=-1)


def _electricity_state(key):
    """The forecast, the cost of gas and the demand."""
    known, unknown = jax.random.split(key)
    forecast, cost = jax.random.uniform(known, (2,), minval=jnp.array([50, 20]), maxval=jnp.array([110, 50]))
    return jnp.stack([forecast, cost, forecast + 8 * jax.random.normal(unknown)])


def _electricity_states(rng, n):
    known = rng.uniform([50, 20], [110, 50], (n, 2))
    return np.column_stack([known, rng.normal(known[:, 0], 8)])


_OFFERS = [nf.Box(0, 100, shape=(2,)), nf.Box(0, 100)]
electricity = nf.Game(_OFFERS, electricity_profits, _electricity_state, lambda state, plant: state[: 2 - plant])
plain_electricity = nf.BlackBoxGame(
    _OFFERS,
    lambda states, offers: electricity_profits(states, offers, np),
    _electricity_states,
    lambda states, plant: states[:, : 2 - plant],
    batched=True,
)


def electricity_nashconv(solution, cells=6, n=1024):
    """At a grid of forecasts and costs, by trying every price for each unit against `n` plays."""
    rng, tries, total = np.random.default_rng(0), np.linspace(0, 100, 401)[:, None], 0.0
    shares = (np.arange(cells) + 0.5) / cells

    def plays(forecast, costs):
        states = np.column_stack([np.full(n, forecast), costs, rng.normal(forecast, 8, n)])
        offers = [solution.sample(plant, states[:, : 2 - plant], seed=rng.integers(2**31)) for plant in (0, 1)]
        return states[:, 2], *offers, electricity_profits(states, offers, np).mean(0)

    for forecast in 50 + 60 * shares:
        demand, gas, _, profits = plays(forecast, rng.uniform(20, 50, n))
        sold = (demand - 30 * (gas <= tries[..., None]).sum(2)).clip(0, 70)
        total += (((tries - 30) * sold / 1000).mean(1).max() - profits[1]) / cells
        for cost in 20 + 30 * shares:
            demand, _, coal, profits = plays(forecast, np.full(n, cost))
            left = demand - 70 * (coal[:, 0] <= tries)
            cheaper, dearer = (((tries - cost) * (left - ahead).clip(0, 30) / 1000).mean(1) for ahead in (0, 30))
            total += ((np.maximum.accumulate(cheaper) + dearer).max() - profits[0]) / cells**2
    return total
