"""Colonel Blotto: each player divides a budget among battlefields, and the largest force takes each."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import BlottoOptions, RandomBudgetsOptions, spread
from nashflock_games.builtin.ranking import win_chances
from nashflock_games.game import Equilibrium, Game
from nashflock_games.spaces import Simplex


def _payoffs(values: Sequence[Sequence[float]], budgets: Sequence[float] | Array, shares: Sequence[Array]) -> Array:
    players, battlefields = range(len(values)), range(len(values[0]))
    chances = [win_chances([budgets[i] * shares[i][field] for i in players]) for field in battlefields]
    return jnp.stack([sum(values[i][field] * chances[field][i] for field in battlefields) for i in players])


def blotto(options: BlottoOptions) -> Game:
    values, budgets = options.value_table, spread(options.budgets, options.players)
    return Game(
        actions=[Simplex(options.battlefields)] * options.players,
        payoffs=lambda _, shares: _payoffs(values, budgets, shares),
        battlefields=lambda _: (jnp.array(budgets), jnp.array(values)),
        symmetric=len(set(budgets)) == len(set(values)) == 1,
        equilibrium=_equilibrium(np.array(values)) if len(set(budgets)) == 1 else None,
        player_names="colonel",
        action_names="battlefield",
    )


def random_budgets(options: RandomBudgetsOptions) -> Game:
    """Everyone observes the budgets in the same order, so no one strategy can serve all."""
    return Game(
        actions=[Simplex(options.battlefields)] * options.players,
        payoffs=partial(_payoffs, options.value_table),
        battlefields=lambda budgets: (budgets, jnp.array(options.value_table)),
        sample_state=lambda key: jax.random.uniform(key, (options.players,)),
        observe=lambda budgets, player: budgets,
        sample_state_given=lambda key, player, budgets: budgets,
        player_names="colonel",
        action_names="battlefield",
        observation_names="budget",
    )


def _equilibrium(values: np.ndarray) -> Equilibrium | None:
    """With equal budgets, n players are in equilibrium if a field of weight w gets n w Beta(1/(n-1), 1) from each.

    Gross and Wagner (1950) meet the budget for two players; Boix-Adsera, Edelman and Jayanti (2021) for more.
    """
    players, battlefields = values.shape
    weights = values[0] / values[0].sum()
    if not np.allclose(values / values.sum(1, keepdims=True), weights):
        return None
    if players == 2 and weights.max() >= 0.5:
        return lambda player, seen, rng: np.tile(np.eye(battlefields)[weights.argmax()], (len(seen), 1))
    groups, totals = _even_groups(weights, max(players, 3))
    if players == 2:
        return lambda player, seen, rng: weights * (1 + _on_sphere(rng, len(seen)) @ _side_normals(totals))[:, groups]
    if np.allclose(totals, 1 / players):
        concentration = np.full(players, 1 / (players - 1))
        return lambda player, seen, rng: players * weights * rng.dirichlet(concentration, len(seen))[:, groups]
    if players == 3 and battlefields > 3 and np.allclose(weights, weights[0]):
        angles = 2 * np.pi * np.arange(battlefields) / battlefields
        frame = np.stack([np.cos(angles), np.sin(angles), np.full(battlefields, 0.5**0.5)])
        return lambda player, seen, rng: 2 * weights * (_on_sphere(rng, len(seen)) @ frame) ** 2
    return None


def _even_groups(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each battlefield's group and each group's weight, from adding the heaviest field left to the lightest group."""
    groups, totals = np.zeros(len(weights), int), np.zeros(count)
    for field in np.argsort(-weights, kind="stable"):
        groups[field] = totals.argmin()
        totals[groups[field]] += weights[field]
    return groups, totals


def _side_normals(sides: np.ndarray) -> np.ndarray:
    """Unit columns in the plane whose sum, weighted by a triangle's sides, is zero."""
    a, b, c = sides
    cosine = np.clip((c**2 - a**2 - b**2) / (2 * a * b), -1, 1)
    first, second = np.array([1, 0, 0]), np.array([cosine, np.sqrt(1 - cosine**2), 0])
    return np.stack([first, second, -(a * first + b * second) / c], axis=1)


def _on_sphere(rng: np.random.Generator, n: int) -> np.ndarray:
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
