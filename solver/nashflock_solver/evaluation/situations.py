"""The situations in which a player may deviate, with one sample to choose responses on and another to score them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.close_ups import CloseUps, Refinement
from nashflock_solver.evaluation.deviation_batches import Responder, batch_of, fresh_gains
from nashflock_solver.evaluation.effort import LEAST_OBSERVATIONS, REPLICATES, Effort, PilotRun
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.response_basis import ResponseBasis
from nashflock_solver.evaluation.search import Coverage
from nashflock_solver.evaluation.simulator import Deal, DeviationBatch, Plays
from nashflock_solver.simulation.ordering import evenly_from, power_below, sort_within

# Where deals are not stratified, this many are made for each that is played.
_THINNING = 4
_TRIAL_SHARE = 1 / 10
_LEAST_TRIAL_PLAYS, _LEAST_DEPTH = 512, 64


class Findings(NamedTuple):
    """One player's best responses, by situation."""

    observations: np.ndarray
    actions: np.ndarray
    # Gains on the plays that the responses were chosen on, and on fresh ones.
    fitted: np.ndarray
    scored: np.ndarray
    weights: np.ndarray
    # The standard error of the weighted mean of `scored`, and its degrees of freedom.
    error: float
    freedom: int
    scored_plays: int
    # Whether the responses were learned over cells that hold many observations.
    learned: bool
    # What a longer search might have added, going by what its last steps did.
    shortfall: float = 0.0
    # None for the paper's evaluators.
    coverage: Coverage | None = None
    # What much smaller cells add.
    refinement: Refinement = Refinement()

    @classmethod
    def without_a_choice(cls, profile: Profile, player: int) -> "Findings":
        seen, played, nothing = profile.pilot.observations[player][:1], profile.pilot.actions[player][:1], np.zeros(1)
        return cls(seen, played, nothing, nothing, np.ones(1), 0.0, 1, 1, learned=False)


def find_responses(
    profile: Profile, player: int, effort: Effort, respond: Responder, rng: np.random.Generator, adapt: bool
) -> Findings:
    """With `adapt`, a trial decides how many observations to use. Without, all strategies meet the same ones."""
    seen = profile.pilot.observations[player]
    size, most = seen.shape[1], effort.cells(seen.shape[1])
    if not (profile.simulator.base.can_condition and size and len(np.unique(seen[:1024], axis=0)) > most):
        return _by_cell(profile, player, Cells(seen, most), effort, respond, rng)
    mixed = any(profile.mixed[rival] for rival in profile.rivals(player))
    if not adapt or effort.search_plays * _TRIAL_SHARE < _LEAST_TRIAL_PLAYS:
        return _by_observation(profile, player, effort, effort.observations(size, mixed), respond, rng)
    small, rest = effort.part(_TRIAL_SHARE), effort.part(1 - _TRIAL_SHARE)
    first = _by_observation(profile, player, small, small.observations(size, mixed), respond, rng)
    overfit = max(float(first.weights @ (first.fitted - first.scored)), 0)
    trial = PilotRun(len(first.weights), small.search_plays // len(first.weights), first.error, overfit)
    # With fewer plays than four tiles, every candidate would meet them all, and there would be room for very few.
    least_depth = max(4 * profile.simulator.tile(rest.search_plays)[0], _LEAST_DEPTH)
    return _by_observation(profile, player, rest, rest.rebalanced(trial, size, mixed, least_depth), respond, rng)


def _thinning(profile: Profile) -> int:
    return 1 if profile.simulator.deals_evenly else _THINNING


def _in_doubt(profile: Profile, player: int, fitted: np.ndarray) -> np.ndarray:
    """Where a response's noise counts. A mixed strategy is no candidate, so it may beat them all by luck alone."""
    return (fitted > 0) | profile.mixed[player]


def _represent(
    profile: Profile, player: int, plays: Plays, groups: np.ndarray, rows: int, depth: int, rng: np.random.Generator
) -> Plays:
    """`depth` plays of each of `rows` groups, spread evenly over what the rivals do."""
    order = sort_within(groups, [plays.actions[rival] for rival in profile.rivals(player)])
    return profile.simulator.take(plays, order[evenly_from(rng, np.bincount(groups, minlength=rows), depth).ravel()])


def _by_observation(
    profile: Profile, player: int, effort: Effort, wanted: int, respond: Responder, rng: np.random.Generator
) -> Findings:
    """Deals states given each of a stratified sample of the player's observations."""
    simulator, seen, thinning = profile.simulator, profile.pilot.observations[player], _thinning(profile)
    depth = power_below(
        min(effort.search_plays / max(wanted / 2**0.5, LEAST_OBSERVATIONS), simulator.capacity / thinning)
    )
    strata = Cells(seen, effort.search_plays // depth)
    observations = seen[[rng.choice(members) for members in strata.members]]
    score_depth = power_below(min(effort.score_plays / len(strata), simulator.capacity / thinning))

    def batch(given: np.ndarray, depth: int, ordered: bool) -> DeviationBatch:
        deal = simulator.deal_given(rng, player, given, depth * thinning)
        deal.observations[player] = given.repeat(depth * thinning, axis=0)
        plays = profile.play(rng, deal, len(given))
        if ordered or thinning > 1:
            groups = np.arange(len(given)).repeat(depth * thinning)
            plays = _represent(profile, player, plays, groups, len(given), depth, rng)
        return batch_of(profile, player, len(given), plays)

    def batches() -> Iterator[tuple[Any, ...]]:
        step = max(min(simulator.capacity, 2**20) // (max(depth, score_depth) * thinning), 1)
        for start in range(0, len(observations), step):
            given = observations[start : start + step]
            responses, fitted, late, coverage = respond(batch(given, depth, True), effort.search_payoffs // len(strata))
            gains = fresh_gains(profile, batch(given, score_depth, False), responses.repeat(score_depth, axis=0))
            yield responses, np.maximum(fitted, 0), gains.reshape(len(given), -1).mean(1), late, coverage

    *arrays, coverages = zip(*batches(), strict=True)
    actions, fitted, scored, late = map(np.concatenate, arrays)
    coverage = coverages[0]._replace(spread=sum(own.spread for own in coverages))
    # With one observation to a stratum, the variance within strata shows in how each departs from its neighbours.
    variance = np.mean(np.diff(scored * _in_doubt(profile, player, fitted), 2) ** 2) / 6 * np.sum(strata.weights**2)
    # Where the search found nothing better, the player keeps to the strategy and gains nothing.
    found = observations, actions, fitted, scored * (fitted > 0), strata.weights
    sample = float(variance**0.5), len(strata) // 2, len(strata) * score_depth
    return Findings(*found, *sample, False, late @ strata.weights, coverage)


def _by_cell(
    profile: Profile, player: int, cells: Cells, effort: Effort, respond: Responder, rng: np.random.Generator
) -> Findings:
    """Deals states freely, and finds one response for each cell of the player's observations."""
    simulator, thinning = profile.simulator, _thinning(profile)

    def pool(n: int) -> tuple[Plays, np.ndarray]:
        deal: Deal = simulator.deal(rng, 1, power_below(min(n * thinning, simulator.capacity)))
        return profile.play(rng, deal), cells.locate(deal.observations[player])

    close_ups = CloseUps(profile, player, cells, effort)
    effort = effort._replace(search_payoffs=effort.search_payoffs - close_ups.payoffs)
    basis = ResponseBasis(profile, player, cells, effort.search_payoffs // 16, rng)
    depth = power_below(min(effort.search_plays, simulator.capacity) / len(cells))
    plays, located = pool(depth * len(cells))
    weights = np.bincount(located, minlength=len(cells)) / len(located)
    plays = _represent(profile, player, plays, located, len(cells), depth, rng)
    batch = batch_of(profile, player, len(cells), plays, basis.of(plays, np.arange(len(cells)).repeat(depth)))
    payoffs = effort.search_payoffs + effort.search_plays - depth * len(cells) - basis.payoffs_used
    responses, fitted, late, coverage = respond(batch, payoffs // len(cells))
    fitted = np.where(weights > 0, np.maximum(fitted, 0), 0)

    size = power_below(min(effort.score_plays / REPLICATES, simulator.capacity / thinning))
    sums, counts = np.zeros((2, effort.score_plays // size, len(cells)))
    for replicate in range(len(sums)):
        plays, located = pool(size)
        if thinning > 1:
            order = sort_within(located, [plays.actions[rival] for rival in profile.rivals(player)])
            kept = order[rng.integers(thinning) :: thinning]
            plays, located = simulator.take(plays, kept), located[kept]
        fresh = batch_of(profile, player, 1, plays, basis.of(plays, located))
        gains = fresh_gains(profile, fresh, responses[located]) * _in_doubt(profile, player, fitted)[located]
        sums[replicate], counts[replicate] = (np.bincount(located, w, len(cells)) for w in (gains, None))

    error = (sums.sum(1) / size).std(ddof=1) / len(sums) ** 0.5
    scored, weights = sums.sum(0) * (fitted > 0) / np.maximum(counts.sum(0), 1), counts.sum(0) / counts.sum()
    seen = profile.pilot.observations[player]
    centres = np.array([seen[members].mean(0, dtype=float) for members in cells.members])
    found = centres, responses[:, : simulator.spaces[player].size], fitted, scored, weights
    refinement = close_ups.compare(responses, fitted > 0, basis, respond, rng)
    sample = float(error), len(sums) - 1, int(counts.sum())
    return Findings(*found, *sample, not cells.exact, late @ weights, coverage, refinement)
