"""The game's statistics under a finite solution, and where they may lie at the true equilibrium."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.evaluation.outcomes import summarise_statistics
from nashflock_solver.evaluation.quality import FAR
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.methods.finite.equilibria import ATTEMPTS, equilibrium_near, is_exact
from nashflock_solver.methods.finite.game import DeviationGame
from nashflock_solver.methods.finite.plan import fits_in_memory
from nashflock_solver.methods.finite.profiles import Profiles
from nashflock_solver.methods.finite.reading import Reading
from nashflock_solver.methods.finite.strata import Strata
from nashflock_solver.methods.table.cases import StatePool

# Entries in every order of the players, and calls that are shared among entries in random orders.
_MOST_ORDERED, _SHUFFLED_CALLS = 2**15, 2**12
_BLACK_BOX_CALLS, _JAX_CALLS = 2**12, 2**17
_RESOLVES = 40
_Z = 1.96


def statistics_of(
    simulator: Simulator,
    pool: StatePool,
    reading: Reading,
    admitted: np.ndarray,
    evaluation: Evaluation,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """As fields of an `Evaluation`. `admitted` are the options of the restricted game."""
    if simulator.game.statistics is None:
        return {}
    profiles, weights = reading.lines.profiles, reading.lines.scattered(reading.weights)
    unsure = evaluation.allowance > FAR * (evaluation.stake or 0)
    if reading.table.noisy:
        most = _BLACK_BOX_CALLS if simulator.is_black_box else _JAX_CALLS
        others = [] if unsure else _resolved(reading, admitted, rng)
        return _sampled(simulator, profiles, weights, others, int(np.clip(reading.table.plays // 4, 2, most)), rng)
    means, errors = _enumerated(simulator, pool, profiles, weights, rng)
    width = _Z if is_exact(reading.game, reading.weights, ATTEMPTS) and not unsure else np.inf
    margins = {name: width * error if np.isfinite(width) else width for name, error in errors.items()}
    ranges = {name: (mean - margins[name], mean + margins[name]) for name, mean in means.items()}
    return {"statistics": means, "statistic_errors": errors, "statistic_ranges": ranges}


def _enumerated(
    simulator: Simulator, pool: StatePool, profiles: Profiles, weights: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, float], dict[str, float]]:
    """Means and errors from the entries that may come up.

    A statistic may tell apart the players of a role. So entries come in every order, or if too many, in random ones.
    """
    players, repeats = range(len(profiles.spaces)), 1
    if len(profiles.leads) < len(players):
        repeats = max(int(_SHUFFLED_CALLS / profiles.count_entries(weights > 0)), 2)
        strata = Strata(simulator, pool, profiles.leads[profiles.role_of].tolist(), _MOST_ORDERED, merged=False)
        if strata.enumerated and len(strata) <= _MOST_ORDERED:
            apart, each = Profiles(strata, players, profiles.spaces), np.concatenate(profiles.by_player(weights), None)
            if apart.count_entries(each > 0) <= _MOST_ORDERED:
                profiles, weights, repeats = apart, each, 1
    own, options, log_orders = profiles.entries(weights > 0)
    probabilities, rows = profiles.strata.probabilities, np.tile(np.arange(len(own)), repeats)
    shares = probabilities[own] * np.exp(log_orders + np.log(weights[options]).sum(1))
    states, types = profiles.strata.in_any_order(own[rows], rng)
    actions, means, errors = profiles.actions(options[rows[:, None], profiles.seats(types, rng)]), {}, {}
    for name, flat in simulator.statistics(states, actions).items():
        values = flat.reshape(repeats, -1)
        counted = np.where(np.isnan(values), 0, shares / repeats)
        if not (total := counted.sum()):
            means[name] = errors[name] = np.nan
            continue
        means[name] = float((counted * np.nan_to_num(values)).sum() / total)
        departures = counted * np.nan_to_num(values - means[name])
        variance = (np.bincount(own, departures.sum(0)) ** 2 / profiles.strata.counts).sum() * (len(probabilities) > 1)
        variance += repeats * departures.var(0, ddof=1).sum() if repeats > 1 else 0
        errors[name] = float(variance**0.5 / total)
    return means, errors


def _resolved(reading: Reading, admitted: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Equilibria of resampled tables, near the solution. None if the solution is too rough for that to say much."""
    table, lines, profiles = reading.table, reading.lines, reading.lines.profiles
    weights, masses = lines.scattered(reading.weights), reading.game.masses
    if masses @ lines.most((reading.gains + 2 * reading.errors) * ~reading.excused) > 2 * FAR * masses @ reading.stakes:
        return []
    # Only options that may be best replies can come into an equilibrium.
    racing, game = lines.scattered(reading.highs > 0) & admitted | (weights > 0), None
    if fits_in_memory(profiles.count_cells(racing, racing), len(profiles.spaces), solved=True):
        game = profiles.lines(racing, racing)
    if game is None or table.depths(game.keys, 2).min() < 2:
        game = profiles.lines(weights > 0, weights > 0)
    estimates, outside, found = table.estimates(game, weights), ~np.isin(lines.options, game.options), []
    for _ in range(_RESOLVES):
        freedom = max(np.median(reading.freedom[lines.used]), 3)
        normals = rng.standard_normal(len(table.samples)) * np.sqrt(freedom / rng.chisquare(freedom))
        probabilities = profiles.strata.probabilities * profiles.strata.resampled(rng, 1)[0]
        resampled = DeviationGame(game, estimates.resampled(normals), probabilities)
        other = game.scattered(equilibrium_near(resampled, weights[game.options], rng))
        # A reply from outside that game is taken as it is.
        gains = reading.gains + normals[: len(reading.residuals[0])] @ reading.residuals[0] * ~reading.excused
        for column in lines.best(gains)[outside[lines.best(gains)]]:
            other[profiles.agent_of == lines.owners[column]], other[lines.options[column]] = 0, 1
        found.append(other)
    return found


def _sampled(
    simulator: Simulator,
    profiles: Profiles,
    weights: np.ndarray,
    others: list[np.ndarray],
    count: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """From `count` calls under the solution, and as many on the same states under the `others` together."""
    turns, rows = np.divmod(rng.permutation(max(count, profiles.strata.dealt))[:count], profiles.strata.dealt)
    # The luck of the table's own plays would flatter the solution.
    states, types = profiles.strata.at(rows, -1 - turns)

    def called(strategies: list[np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        # Each agent's weights add up to 1, so one cumulative sum serves them all.
        places, options = profiles.agents_in(types) + rng.uniform(1e-9, 1 - 1e-9, types.shape), np.zeros_like(types)
        for turn, own in enumerate(strategies):
            options[turn :: len(strategies)] = np.searchsorted(own.cumsum(), places[turn :: len(strategies)])
        return options, simulator.statistics(states, profiles.actions(options))

    values = called([weights])[1]
    fields = summarise_statistics(values, count)
    shifts = dict.fromkeys(values, np.array([0, 0] if others else [-np.inf, np.inf]))
    if others and (np.array(others) != weights).any():
        options, moved = called(others := others[:count])
        logs = np.array([np.log(own.clip(1e-300))[options].sum(1) for own in others])
        ratios = np.exp(logs - logsumexp(logs, 0))
        shifts = {
            name: _shifts(values[name] - mean, moved[name] - mean, ratios)
            for name, mean in fields["statistics"].items()
        }
    ranges = {}
    for name, mean in fields["statistics"].items():
        below, above = np.hypot(shifts[name], _Z * np.nan_to_num(fields["statistic_errors"][name], nan=np.inf))
        ranges[name] = float(mean - below), float(mean + above)
    return fields | {"statistic_ranges": ranges}


def _shifts(kept: np.ndarray, moved: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The least and greatest change of a centred statistic, over rows of importance ratios. Forty span 95%."""
    if not len(ratios := ratios[ratios @ ~np.isnan(moved) > 1e-100]):
        return np.array([-np.inf, np.inf])
    ratios = ratios / (ratios @ ~np.isnan(moved))[:, None]
    found = []
    # The solution's own value in the same state is a control variate, where that helps.
    for changes in (np.nan_to_num(moved), np.nan_to_num(moved) - np.nan_to_num(kept)):
        means = ratios @ changes
        errors = np.sqrt(((ratios * (changes - means[:, None] * ~np.isnan(moved))) ** 2).sum(1))
        ends = [means.argmin(), means.argmax()]
        found.append(np.hypot([min(means.min(), 0), max(means.max(), 0)], _Z * errors[ends]) * [-1, 1])
    return min(found, key=np.ptp)
