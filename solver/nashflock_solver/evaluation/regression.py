"""Best responses along a line, from a regression of each node's payoff on the observation.

A search at each observation needs thousands of plays there, which many players cannot each be given. Here every state
meets the same few nodes, and counts toward the responses at all observations.
"""

from contextlib import suppress

import numpy as np

from nashflock_games.errors import GameError
from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.deviation_batches import batch_of
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import Region
from nashflock_solver.evaluation.search import Coverage
from nashflock_solver.evaluation.simulator import DeviationBatch, Plays
from nashflock_solver.evaluation.situations import Findings
from nashflock_solver.simulation.least_squares import FOLDS, coefficients, product, shrinkage, whitening
from nashflock_solver.strategies.basis import Basis

_FEWEST_PLAYERS, _FEWEST_PAYOFFS, _MOST_PAYOFFS = 4, 250, 2**20
# Shares of the payoffs. The rest are the nodes'.
_PROBING, _SCORING = 0.15, 0.2
_MOST_NODES, _POOL, _SURVEYED_STATES = 48, 2048, 6
_MOST_FUNCTIONS, _STATES_PER_FUNCTION = 17, 30
# The most probes that are played again, and on how many states.
_FINALISTS, _FINAL_STATES = 8, 16
# The observations at which responses are reported.
_MOST_CELLS, _STATES_PER_CELL = 64, 12


def suits_regression(profile: Profile, player: int, payoffs: int) -> bool:
    simulator = profile.simulator
    on_a_line = simulator.spaces[player].size == 1 and simulator.observation_sizes[player] <= 1
    scarce = len(simulator.spaces) >= _FEWEST_PLAYERS and _FEWEST_PAYOFFS <= payoffs <= _MOST_PAYOFFS
    return on_a_line and scarce and not profile.certain


def _independent_plays(profile: Profile, count: int, rng: np.random.Generator) -> Plays:
    """Not on a lattice, whose folds would not be alike."""
    deal = profile.simulator.deal(rng, count, 1)
    return Plays(*deal, [profile.sample(rng, player, seen) for player, seen in enumerate(deal.observations)])


def _gains(profile: Profile, batch: DeviationBatch, rows: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Of each action in the play of its row. The two are broadcast."""
    simulator, (rows, actions) = profile.simulator, np.broadcast_arrays(rows, actions)
    parts = np.array_split(np.arange(rows.size), -(-rows.size // simulator.capacity))
    paid = [
        simulator.deviate(simulator.take(batch.plays, rows.flat[part]), batch.player, actions.flat[part][:, None])
        for part in parts
    ]
    return np.concatenate(paid).reshape(rows.shape) - batch.baseline[rows].astype(float)


def _quantiles(pool: np.ndarray, count: int) -> np.ndarray:
    return np.quantile(pool, np.linspace(0, 1, count), method="nearest")


def _nodes(profile: Profile, batch: DeviationBatch, region: Region, count: int) -> np.ndarray:
    """At most so many. They lie among and around the actions in play, but not where the payoff is flat."""
    space = region.space
    if space.finite and space.choices <= count:
        return space.all_actions()[:, 0]
    own = np.resize(profile.pilot.actions[batch.player], _POOL)
    others = (region.beside_rivals(_POOL), region.nearby(_POOL // 2), region.evenly(_POOL // 8))
    pool = space.project(np.concatenate([own, region.low, region.high, *map(np.ravel, others)])[:, None])[:, 0]
    coarse = np.unique(_quantiles(pool, count))
    flat = ~np.diff(_gains(profile, batch, np.arange(_SURVEYED_STATES)[:, None], coarse)).any(0)
    inside = np.append(flat, False)[np.searchsorted(coarse, pool, side="right") - 1]
    kept = _quantiles(np.append(pool[~inside], pool.min()), count - 1)
    # Where the player's own actions begin to matter, as at a reserve price.
    first = own[~inside[: len(own)]].min(initial=kept[-1])
    return np.unique(np.append(kept, first))


def _best_probe(
    profile: Profile, batch: DeviationBatch, region: Region, envelope: np.ndarray, payoffs: int
) -> tuple[float, int]:
    """A tall, narrow peak stands above all the nodes in one play. Also gives how many probes were spread evenly."""
    finalists = int(np.clip(payoffs // (4 * _FINAL_STATES), 1, _FINALISTS))
    count = payoffs - finalists * _FINAL_STATES
    probes, spread = region.scatter(count - (far := count // 16 * region.unbounded))
    probes, rows = probes.ravel(), np.arange(count) % len(envelope)
    heights = _gains(profile, batch, rows[: len(probes)], probes)
    # A game need not be defined this far from where anyone plays.
    with suppress(GameError):
        if far:
            distant = region.far(far, 0).ravel()
            heights, probes = (
                np.append(heights, _gains(profile, batch, rows[-far:], distant)),
                np.append(probes, distant),
            )
    best = probes[np.argsort(envelope[rows[: len(probes)]] - heights, kind="stable")[:finalists]]
    again = np.arange(-_FINAL_STATES, 0)[:, None] % len(envelope)
    return float(best[_gains(profile, batch, again, best).mean(0).argmax()]), spread


def _between(values: np.ndarray, nodes: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Each row of `values` at its own action, by linear interpolation."""
    places, rows = np.interp(actions, nodes, np.arange(len(nodes))), np.arange(len(values))
    below = places.astype(int)
    return values[rows, below] + (places - below) * (values[rows, (below + 1) % len(nodes)] - values[rows, below])


def regress_responses(profile: Profile, player: int, payoffs: int, rng: np.random.Generator) -> Findings:
    simulator, stop = profile.simulator, profile.simulator.payoffs_used + payoffs
    space, count = simulator.spaces[player], min(round(2.2 * payoffs**0.25), _MOST_NODES)
    listed = space.finite and space.choices <= count
    probing = int(_PROBING * payoffs) * (not listed)
    width = space.choices + 1 if listed else count + 2
    states = min((int((1 - _SCORING) * payoffs) - probing) // width - _SURVEYED_STATES, simulator.capacity)
    batch = batch_of(profile, player, 1, _independent_plays(profile, states, rng))
    region, rows = Region(profile, batch, rng), np.arange(states)[:, None]
    nodes = _nodes(profile, batch, region, count)
    gains, spread = _gains(profile, batch, rows, nodes), payoffs
    if probing:
        probe, spread = _best_probe(profile, batch, region, gains.max(1), probing)
        nodes, order = np.unique(np.append(nodes, probe), return_index=True)
        gains = np.hstack([gains, _gains(profile, batch, rows, np.array([probe]))])[:, order]

    seen, own = batch.plays.observations[player], batch.plays.actions[player][:, 0]
    basis = Basis.of(seen, int(np.clip(states // _STATES_PER_FUNCTION, 2, _MOST_FUNCTIONS)))
    features = basis(seen)
    folds = [(features[fold::FOLDS], gains[fold::FOLDS]) for fold in range(FOLDS)]
    moments, grams = (np.array([product(fold[0].T, fold[side]) for fold in folds]) for side in (1, 0))
    white, played = whitening(grams.sum(0)), np.bincount(np.searchsorted(nodes[:-1], own), minlength=len(nodes))
    kept = np.maximum(shrinkage(moments, grams, white, played / states), basis.linear)
    fit = coefficients(moments.sum(0), white, kept)
    values, straight = product(features, fit), product(features, coefficients(moments.sum(0), white, basis.linear))
    # The strategy's own gain is 0 in every play, which shows what interpolating gets wrong.
    blurred = _between(gains, nodes, own)
    fitted = values.max(1) - _between(values, nodes, own) + blurred
    # More nodes, and finer functions, are taken to add no more than the last half of each did.
    coarser = np.mean([values[:, first::2].max(1) for first in range(min(len(nodes), 2))], axis=0)
    finer = (values.max(1) - coarser).mean() * (not listed)
    cells = Cells(seen, int(np.clip(states // _STATES_PER_CELL, 4, _MOST_CELLS)))
    finer += (values.max(1) - values[rows[:, 0], straight.argmax(1)]).mean() / 2 * (not cells.exact)

    fresh = _independent_plays(profile, min((stop - simulator.payoffs_used) // 2, simulator.capacity), rng)
    fresh_batch = batch_of(profile, player, 1, fresh)
    responses = nodes[product(basis(fresh.observations[player]), fit).argmax(1)]
    scored = _gains(profile, fresh_batch, np.arange(len(responses)), responses)
    located = cells.locate(fresh.observations[player])
    centres = np.array([seen[members].mean(0, dtype=float) for members in cells.members])
    by_cell = np.array([fitted[members].mean() for members in cells.members])
    return Findings(
        observations=centres,
        actions=nodes[product(basis(centres), fit).argmax(1), None],
        fitted=by_cell,
        scored=np.bincount(located, scored, len(cells)) / len(scored) / cells.weights,
        weights=cells.weights,
        error=float(np.sqrt(scored.var() / len(scored) + blurred.var() / states)),
        freedom=len(scored) - 1,
        scored_plays=len(scored),
        learned=not cells.exact,
        shortfall=float(finer),
        coverage=Coverage(len(nodes) + spread, spread, 1, 0),
    )
