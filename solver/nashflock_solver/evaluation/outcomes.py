"""What happens when everyone keeps to the strategy: payoffs, statistics, and the distance to a known equilibrium."""

from typing import Any, NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.effort import REPLICATES
from nashflock_solver.evaluation.profile import Profile, Sampler
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.evaluation.simulator import EvaluationSimulator, Plays
from nashflock_solver.evaluation.statistic_ranges import Payoffs, with_statistic_ranges
from nashflock_solver.simulation.ordering import power_below

_OBSERVATIONS = 16
_SLICES = 16
_MODELLED_PLAYS = 2**16


class Outcomes(NamedTuple):
    payoffs: np.ndarray
    errors: np.ndarray
    # The standard deviation of each player's payoff in one play.
    spreads: np.ndarray
    # As fields of an `Evaluation`.
    statistics: dict[str, Any]
    plays: int


def summarise_statistics(statistics: dict[str, np.ndarray], rows: int) -> dict[str, Any]:
    """Each one's mean where it is defined, and the standard error, from so many independent `rows` of plays."""
    means, errors = dict.fromkeys(statistics, np.nan), dict.fromkeys(statistics, np.nan)
    for name, values in statistics.items():
        if not (defined := ~np.isnan(values)).any():
            continue
        means[name] = float(np.mean(values[defined], dtype=float))
        deviations = np.where(defined, values - values[defined][0], 0.0)
        deviations -= defined * deviations[defined].mean()
        if min(rows, defined.sum()) > 1:
            errors[name] = float(deviations.reshape(rows, -1).sum(1).std(ddof=1) * rows**0.5 / defined.sum())
    return {"statistics": means, "statistic_errors": errors}


def _rows_of_plays(profile: Profile, count: int, rng: np.random.Generator) -> tuple[Plays, int]:
    """About so many, in independent rows."""
    simulator = profile.simulator
    depth = power_below(min(count, simulator.capacity) / REPLICATES)
    rows = max(min(count, simulator.capacity) // depth, 2)
    return profile.play(rng, simulator.deal(rng, rows, depth)), rows


def _statistics(profile: Profile, plays: Plays, rows: int) -> dict[str, Any]:
    simulator = profile.simulator
    return summarise_statistics(simulator.base.statistics(simulator.for_base(plays.states), plays.actions), rows)


def measure_statistics(profile: Profile, calls: int, rng: np.random.Generator) -> dict[str, Any]:
    return _statistics(profile, *_rows_of_plays(profile, calls, rng))


def measure_outcomes(profile: Profile, payoffs: int, rng: np.random.Generator) -> Outcomes:
    plays, rows = _rows_of_plays(profile, payoffs, rng)
    earned = np.ascontiguousarray(profile.simulator.payoffs(plays.states, plays.actions).T, float)
    means, spreads = earned.reshape(len(earned), rows, -1).mean(2), np.std(earned - earned[:, :1], axis=1)
    errors = means.std(1, ddof=1) / rows**0.5
    return Outcomes(means.mean(1), errors, spreads, _statistics(profile, plays, rows), len(plays.states))


class Distance(NamedTuple):
    value: float
    to_pure: bool


def distance_to_equilibrium(profile: Profile, player: int, draws: int, rng: np.random.Generator) -> Distance | None:
    """The sliced 2-Wasserstein distance between actions given the observation, as a root mean square over those.

    When the equilibrium is pure, that is the root mean square error of a coordinate of the action.
    """
    equilibrium = profile.simulator.game.equilibrium
    if equilibrium is None:
        return None
    seen, own = profile.pilot.observations[player], profile.pilot.actions[player]
    known, again = (np.reshape(equilibrium(player, seen, rng), own.shape) for _ in range(2))
    if np.array_equal(known, again):
        return Distance(float(np.sqrt(np.mean((own - known) ** 2))), to_pure=True)

    strata = Cells(seen, _OBSERVATIONS)
    given = seen[[members[len(members) // 2] for members in strata.members]].repeat(draws // len(strata), axis=0)
    size = own.shape[1]
    # Whole orthonormal bases, so that a shift counts the same in every direction.
    bases = [np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(1 if size == 1 else -(-_SLICES // size))]
    ours, theirs = (
        np.sort(
            (np.concatenate(bases) @ np.reshape(actions, (-1, size)).T).reshape(-1, len(strata), draws // len(strata))
        )
        for actions in (profile.sample(rng, player, given), equilibrium(player, given, rng))
    )
    return Distance(float(np.sqrt(np.mean((ours - theirs) ** 2, axis=(0, 2)) @ strata.weights)), to_pure=False)


def overall_distance(distances: list[Distance | None]) -> dict[str, Any]:
    """As fields of an `Evaluation`."""
    if not (known := [distance for distance in distances if distance]):
        return {}
    kind = "rmse" if all(distance.to_pure for distance in known) else "wasserstein"
    return {"distance": float(np.sqrt(np.mean([distance.value**2 for distance in known]))), "distance_kind": kind}


def distances_and_statistics(
    evaluation: Evaluation,
    simulator: Simulator,
    sampler: Sampler,
    rng: np.random.Generator,
    statistics: dict[str, Any] | None = None,
    modelled: Payoffs | None = None,
    least_calls: int = 0,
) -> Evaluation:
    """Adds what needs no payoffs but any `modelled` ones.

    Statistics may be as dear as those, so unless they are given they are taken of a part as many plays, or of
    `least_calls` if they vary.
    """
    game = simulator.game
    if game.equilibrium is None and game.statistics is None:
        return evaluation
    dealt = max(2**12 if simulator.is_black_box else 2**17, least_calls)
    profile = Profile(EvaluationSimulator(game, simulator), sampler, rng, dealt)
    distances = [distance_to_equilibrium(profile, player, 2**14, rng) for player in profile.players]
    least_calls *= simulator.has_chance or any(profile.mixed)
    count = int(np.clip(evaluation.payoffs_used // 4, max(least_calls, 2), len(profile.pilot.states)))
    if statistics is None:
        plays = profile.simulator.take(profile.pilot, np.arange(count))
        statistics = summarise_statistics(simulator.statistics(plays.states, plays.actions), count)
    players = tuple(
        player.model_copy(update={"distance": distance and distance.value})
        for player, distance in zip(evaluation.players, distances, strict=True)
    )
    described = evaluation.model_copy(update={"players": players, **statistics, **overall_distance(distances)})
    if "statistic_ranges" in statistics:
        return described
    calls = count if any(described.statistic_errors.values()) else 2
    return with_statistic_ranges(described, profile, modelled, _MODELLED_PLAYS * bool(modelled), calls, rng)
