"""The paper's two ways to find a best response: a grid of actions, and a mixed-integer program for Blotto games."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.game import Game, OneMoveGame
from nashflock_games.spaces import Space
from nashflock_solver.evaluation.deviation_batches import batch_of, fresh_gains
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import window_of
from nashflock_solver.evaluation.result import Method
from nashflock_solver.evaluation.simulator import DeviationBatch, EvaluationSimulator
from nashflock_solver.evaluation.situations import Findings

OBSERVATIONS = 100
STATES = 300
_MOST_POINTS = 1024
_MILP_OBSERVATIONS = 16
_MILP_NODES = 200
_EDGE = 1e-5


def _battlefields(game: OneMoveGame) -> Callable[..., Any] | None:
    return game.battlefields if isinstance(game, Game) else None


def check_method(game: OneMoveGame, method: str) -> None:
    """Refuses an evaluator that cannot be used on this game."""
    if method not in ("search", "paper", "milp"):
        raise InputError(f"Unknown evaluator {method!r}. Valid evaluators: search, paper, milp.")
    remedy = "Use the search evaluator, which is the default."
    if method != "search" and game.observe is not None and game.sample_state_given is None:
        raise InputError(f"The {method} evaluator needs the game to declare sample_state_given. {remedy}")
    if method == "milp" and _battlefields(game) is None:
        raise InputError(f"The milp evaluator is for Blotto games, which declare their battlefields. {remedy}")
    if method == "paper" and any(_grid_size(space) > _MOST_POINTS for space in game.actions):
        raise InputError(f"The paper evaluator's grid cannot cover actions with so many dimensions. {remedy}")


def _grid_size(space: Space) -> int:
    return space.grid_size(space.grid_resolution(_MOST_POINTS))


def grid(space: Space, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return space.grid(space.grid_resolution(_MOST_POINTS), (low, high))


def best_allocation(budget: float, values: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The allocation that wins the most value against samples of the rivals' `highest` allocations, ties included.

    `values` and `highest` are (samples, battlefields). The paper's program has a big-M constraint for each sample
    and battlefield. Choosing, on each battlefield, the highest sample to match has the same optimum and solves faster.
    """
    from scipy import optimize, sparse

    samples, fields = highest.shape
    order = np.argsort(highest, axis=0)
    costs = np.take_along_axis(highest, order, axis=0).T.ravel()
    worth = np.take_along_axis(values, order, axis=0).cumsum(0).T.ravel()
    one_each = sparse.kron(sparse.eye(fields), np.ones((1, samples)))
    limits = optimize.LinearConstraint(
        sparse.vstack([one_each, costs[None] / (budget or 1)]), ub=[*[1] * fields, budget > 0]
    )
    options = {"node_limit": _MILP_NODES, "presolve": False}
    found = optimize.milp(-worth, constraints=limits, integrality=1, bounds=optimize.Bounds(0, 1), options=options)
    needed = np.zeros(fields) if found.x is None else (found.x.round() * costs).reshape(fields, samples).sum(1)
    return needed + max(budget - needed.sum(), 0) / fields


def _milp_responses(
    simulator: EvaluationSimulator, batch: DeviationBatch, battlefields: Callable[..., Any]
) -> np.ndarray:
    import jax

    """One response for each row, (rows, 1, size). The player is taken to know their own budget."""
    states = simulator.for_base(batch.plays.states)
    declared = jax.vmap(battlefields, axis_size=len(states))(states.values)
    budgets, values = (np.asarray(array, float) for array in declared)
    player = batch.player
    troops = [
        budgets[:, [p]] * actions / actions.sum(1, keepdims=True) for p, actions in enumerate(batch.plays.actions)
    ]
    highest = np.max([theirs for other, theirs in enumerate(troops) if other != player], axis=0)
    # The program counts a tie as a win and the game does not, so it is asked to match slightly more.
    highest += _EDGE * budgets[:, [player]]
    by_row = (np.split(array, batch.rows) for array in (budgets[:, player], values[:, player], highest))
    shares = np.array([best_allocation(budget[0], *rest) for budget, *rest in zip(*by_row, strict=True)]) + 1e-30
    return (shares / shares.sum(1, keepdims=True) * simulator.spaces[player].upper)[:, None]


def find_as_in_paper(profile: Profile, player: int, method: Method, payoffs: int, rng: np.random.Generator) -> Findings:
    """Independent observations, and independent states given each. Fewer of both if `payoffs` demands it."""
    simulator, space = profile.simulator, profile.simulator.spaces[player]
    points = grid(space, *window_of(profile, player)) if method == "paper" else np.zeros((1, space.size))
    points = points[:: -(-len(points) // max(payoffs // 2 - 3, 1))]
    wanted = OBSERVATIONS if method == "paper" else _MILP_OBSERVATIONS
    plays = payoffs // (len(points) + 3)
    rows = int(np.clip((plays * wanted / STATES) ** 0.5, 2, wanted))
    depth = min(plays // rows, STATES)
    seen = simulator.deal(rng, rows, 1).observations[player]

    def batch() -> DeviationBatch:
        given = seen.repeat(depth, axis=0)
        deal = simulator.deal_given(rng, player, given, 1) if seen.shape[1] else simulator.deal(rng, len(given), 1)
        deal.observations[player] = given
        return batch_of(profile, player, rows, profile.play(rng, deal, rows))

    first = batch()
    battlefields = _battlefields(simulator.game) if method == "milp" else None
    candidates = _milp_responses(simulator, first, battlefields) if battlefields else np.tile(points, (rows, 1, 1))
    gains = EvaluationSimulator.scorer(simulator, first)(candidates, depth)
    actions = candidates[np.arange(rows), gains.argmax(1)]
    scored = fresh_gains(profile, batch(), actions.repeat(depth, axis=0)).reshape(rows, depth).mean(1)
    error = max(scored.std(ddof=1), gains.max(1).std(ddof=1)) / rows**0.5
    found = seen, actions, gains.max(1), scored, np.full(rows, 1 / rows)
    return Findings(*found, float(error), rows - 1, rows * depth, learned=False)
