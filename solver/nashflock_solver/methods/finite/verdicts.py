"""NashConv from a table that was played in full. It is exact unless the payoffs or the states had to be sampled.

Where they were, the range is a bootstrap's: the strategy is scored in tables that differ from this one as much as the
batches differ from each other, and under probabilities that differ as much as another deal would.
"""

from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.evaluation.estimates import estimate
from nashflock_solver.evaluation.result import Deviation, Evidence, PlayerEvaluation
from nashflock_solver.methods.finite.strata import Strata

_RESAMPLES, _HIGH = 400, 0.99
# An event that came up in none of n plays may be worth this many times the stake, over n.
_RARE = 3
_MOST_RESPONSES = 64


class PlayedTable(NamedTuple):
    # Each batch's mean payoffs: (batches, strata, an axis for each player's action, players).
    payoffs: np.ndarray
    samples: np.ndarray
    strata: Strata
    probabilities: np.ndarray
    # Whether another play of an entry might pay otherwise.
    noisy: bool

    @property
    def mean(self) -> np.ndarray:
        return np.tensordot(self.samples / self.samples.sum(), self.payoffs, 1)


def _against_rivals(payoffs: np.ndarray, played: list[np.ndarray], player: int) -> np.ndarray:
    """(batches, strata, actions of each) to (batches, strata, own actions). `played` is (strata, actions) for each."""
    payoffs = np.moveaxis(payoffs, 2 + player, 2)
    for weights in reversed([own for other, own in enumerate(played) if other != player]):
        payoffs = np.einsum("bs...a,sa->bs...", payoffs, weights)
    return payoffs


def _stake(table: PlayedTable, played: list[np.ndarray], player: int) -> float:
    """How much a typical other action changes a play's payoff. It is the median, so that a fine cannot distort it."""
    own = np.moveaxis(table.mean[..., player], 1 + player, -1)
    changes = np.moveaxis(abs(own - np.einsum("s...a,sa->s...", own, played[player])[..., None]), -1, 1 + player)
    sizes = _against_rivals(changes[None], played, player)[0]
    types = table.strata.type_of[player]
    by_type = [table.probabilities[types == own] @ sizes[types == own] for own in np.unique(types)]
    mattering = (own[own > 1e-5 * own.max()] for own in by_type)
    return float(sum(np.quantile(own, 0.5, method="lower") for own in mattering if len(own)))


class _Resamples(NamedTuple):
    # How much of each batch's departure from the mean is added, and the probabilities of the strata.
    batches: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, table: PlayedTable, rng: np.random.Generator) -> "_Resamples":
        samples, counts, freedom = table.samples, table.strata.counts, len(table.samples) - 1
        student = rng.standard_normal((_RESAMPLES, len(samples))) / rng.chisquare(freedom, (_RESAMPLES, 1)) ** 0.5
        shifts = rng.dirichlet(counts, _RESAMPLES) - counts / counts.sum()
        return cls(student * np.sqrt(samples / samples.sum()), table.probabilities + shifts)


def _player(
    table: PlayedTable, weights: list[np.ndarray], player: int, space: Space, resamples: _Resamples
) -> tuple[PlayerEvaluation, np.ndarray]:
    """With the gap in each resample."""
    types, own = table.strata.type_of, weights[player]
    played = [each[of] for each, of in zip(weights, types, strict=True)]
    by_batch = _against_rivals(table.payoffs[..., player], played, player)
    values = np.tensordot(table.samples / table.samples.sum(), by_batch, 1)
    members = types[player] == np.arange(len(own))[:, None]

    def gains_and_payoff(batches: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, float]:
        worth = (members * probabilities) @ (values + np.tensordot(batches, by_batch - values, 1))
        kept = (worth * own).sum(1, keepdims=True)
        return (worth - kept).clip(0), float(kept.sum())

    gains, payoff = gains_and_payoff(np.zeros(len(by_batch)), table.probabilities)
    gaps, payoffs = np.array([(g.max(1).sum(), p) for g, p in map(gains_and_payoff, *resamples)]).T
    masses, actions = members @ table.probabilities, space.all_actions()
    responses = [
        Deviation(observation=seen.tolist(), action=actions[row.argmax()].tolist(), gain=row.max() / mass)
        for seen, row, mass in zip(table.strata.types[player], gains, masses, strict=True)
        if mass
    ]
    stake, exact = _stake(table, played, player), float(gains.max(1).sum())
    # In a quarter of the resamples, so that it shows in the high end and not in the estimate.
    gaps[::4] += table.noisy * _RARE * stake / table.samples.sum()
    low, gap, high = _range(exact, gaps, table.noisy)
    found = PlayerEvaluation(
        gap=gap,
        low=low,
        high=high,
        payoff=payoff,
        payoff_error=float(np.ptp(np.quantile(payoffs, [0.16, 0.84]))) / 2,
        deviation=max(responses, key=lambda response: response.gain),
        responses=tuple(responses[:: -(-len(responses) // _MOST_RESPONSES)]),
        stake=stake,
        fixed=not space.leaves_a_choice,
    )
    return found, gaps


def _range(in_table: float, resampled: np.ndarray, noisy: bool) -> tuple[float, float, float]:
    """The strategy was fitted to the table's noise, so it does as much worse in the game as it does in a resample."""
    high = max(float(np.quantile(resampled, _HIGH)), in_table)
    return max(2 * in_table - high, 0), max(float(np.median(resampled)) * noisy, in_table), high


def verdict_for(
    table: PlayedTable, weights: list[np.ndarray], spaces: list[Space], rng: np.random.Generator
) -> Verdict:
    resamples = _Resamples.of(table, rng)
    players, gaps = zip(*(_player(table, weights, p, space, resamples) for p, space in enumerate(spaces)), strict=True)
    in_table = sum(max(own.gap * (not table.noisy), own.low) for own in players)
    low, _, high = _range(in_table, np.sum(gaps, axis=0), table.noisy)
    entries, samples, dealt = table.payoffs[0, ..., 0].size, int(table.samples.sum()), table.strata.counts.sum()
    each = f"each the mean of {samples:,} plays" if table.noisy else "which paid alike when played again"
    caveats = {
        f"The probabilities of the states were found by dealing {dealt:,}. A rarer state would be missed.": dealt > 1,
        "The payoffs are noisy, and an event too rare to have come up would be missed.": table.noisy,
    }
    description = f"Every action was tried, in a table of {entries:,} entries, {each}."
    summed = estimate(players, Evidence(kind="table", plays=entries * samples), description, caveats)
    ends = {"low": float(min(low, summed.nashconv)), "high": float(max(high, summed.nashconv))}
    evaluation = summed.model_copy(update=ends | {"complete": not table.noisy})
    return Verdict(evaluation=evaluation, settled=not table.noisy or high <= NEGLIGIBLE * (summed.stake or 0))
