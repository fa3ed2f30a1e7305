"""NashConv from the lines of a table. It is exact unless the payoffs or the states were sampled, or options untried.

Under sampling the range is a bootstrap's: the strategy is scored in tables that differ from this one as much as the
batches differ from each other, and under probabilities that differ as much as another deal would.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtri

from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.evaluation.estimates import estimate
from nashflock_solver.evaluation.result import Deviation, Evidence, PlayerEvaluation
from nashflock_solver.methods.finite.order import BETWEEN
from nashflock_solver.methods.finite.reading import Reading

_RESAMPLES, _HIGH = 1000, 0.99
_MOST_RESPONSES, _MOST_NUMBERS = 64, 2**23


class _Scores(NamedTuple):
    """For each agent, on the last axis, times its mass."""

    gaps: np.ndarray
    payoffs: np.ndarray


def _resampled(reading: Reading, paid: np.ndarray, rng: np.random.Generator) -> _Scores:
    """`paid` is the deviator's payoff in each context."""
    lines, strata, masses = reading.lines, reading.lines.profiles.strata, reading.game.masses
    count = min(_RESAMPLES, _MOST_NUMBERS // max(len(lines.options), len(strata)))
    factors, likely = strata.resampled(rng, count), reading.chances * masses[lines.agents]
    by_stratum = csr_array((likely[lines.contexts] * reading.changes, (lines.strata[lines.contexts], lines.columns)))
    gains, payoffs = factors @ by_stratum, factors @ csr_array((likely * paid, (lines.strata, lines.agents)))
    if reading.table.noisy:
        of_gains, of_payoffs = reading.residuals
        normals, (freedoms, which) = (
            rng.standard_normal((count, len(of_gains))),
            np.unique(reading.freedom, True, True)[::2],
        )
        student = np.sqrt(freedoms / chdtri(freedoms, rng.random((count, 1))))[:, which]
        gains += student * (normals @ of_gains) * masses[lines.owners]
        # In a quarter of the resamples, so that it shows in the high end and not in the estimate.
        gains[::4] += reading.rare * masses[lines.owners]
        payoffs += normals @ of_payoffs * masses
    return _Scores(lines.most(gains * ~reading.excused).clip(0), payoffs)


def _range(in_table: float, resampled: np.ndarray, noisy: bool) -> tuple[float, float, float]:
    """The strategy was fitted to the table's noise, so it does as much worse in the game as it does in a resample."""
    high = max(float(np.quantile(resampled, _HIGH)), in_table)
    return max(2 * in_table - high, 0), max(float(np.median(resampled)) * noisy, in_table), high


def _responses(reading: Reading, role: int) -> list[Deviation]:
    lines, profiles = reading.lines, reading.lines.profiles
    lead, columns = profiles.leads[role], lines.best(reading.gains)[profiles.agent_roles == role]
    actions = profiles.all_actions[role][profiles.action_of[lines.options[columns]]]
    return [
        Deviation(observation=seen.tolist(), action=action.tolist(), gain=max(gain, 0))
        for seen, action, gain in zip(profiles.strata.types[lead], actions, reading.gains[columns], strict=True)
    ]


def verdict_for(reading: Reading, rng: np.random.Generator) -> Verdict:
    """An ordered agent's untried options are judged by their neighbours, and another's by its highest payoff."""
    lines, table, profiles, masses = reading.lines, reading.table, reading.lines.profiles, reading.game.masses
    paid = reading.kept + reading.estimates.levels
    found = _Scores(
        masses * lines.most(reading.gains).clip(0), masses * np.bincount(lines.agents, reading.chances * paid)
    )
    resampled, untried = _resampled(reading, paid, rng), np.bincount(lines.owners) < profiles.choices
    ceilings = masses * table.highest[profiles.agent_roles] - found.payoffs
    highs = np.quantile(resampled.gaps, _HIGH, axis=0)
    allowances = untried * np.where(reading.ordered, (BETWEEN - 1) * highs, (ceilings - highs).clip(0))
    roles = []
    for role, (lead, members) in enumerate(zip(profiles.leads, profiles.members, strict=True)):
        shares, responses = (profiles.agent_roles == role) / members, _responses(reading, role)
        low, gap, high = _range(float(found.gaps @ shares), resampled.gaps @ shares, table.noisy)
        roles.append(
            PlayerEvaluation(
                gap=gap,
                low=low,
                high=high + allowances @ shares,
                payoff=found.payoffs @ shares,
                payoff_error=float(np.ptp(np.quantile(resampled.payoffs @ shares, [0.16, 0.84]))) / 2,
                deviation=max(responses, key=lambda response: response.gain),
                responses=tuple(responses[:: -(-len(responses) // _MOST_RESPONSES)]),
                stake=(masses * reading.stakes) @ shares,
                fixed=not profiles.spaces[lead].leaves_a_choice,
            )
        )
    players, dealt = [roles[role] for role in profiles.role_of], profiles.strata.dealt
    in_table = sum(max(own.gap * (not table.noisy), own.low) for own in players)
    low, _, high = _range(in_table, resampled.gaps.sum(1), table.noisy)
    by_order = bool((untried & reading.ordered).any() or reading.excused.any())
    caveats = {
        f"The probabilities of the states were found by dealing {dealt:,}. A rarer state would be missed.": dealt > 1,
        "The payoffs are noisy, and an event too rare to have come up would be missed.": table.noisy,
        "Payoffs were seen to follow the order of the values, so those that were played little or not at all are "
        "judged by their neighbours. A narrow peak would be missed.": by_order,
        "Some actions were not tried, and are assumed to pay no more than the most that any play did.": bool(
            (untried & ~reading.ordered).any()
        ),
    }
    summed = estimate(players, Evidence(kind="table", plays=table.plays), _description(reading), caveats)
    high, complete = max(high + allowances.sum(), summed.nashconv), not (table.noisy or untried.any())
    ends = {"low": float(min(low, summed.nashconv)), "high": float(high), "allowance": float(allowances.sum())}
    settled = (summed.nashconv if complete else high) <= NEGLIGIBLE * (summed.stake or 0)
    return Verdict(evaluation=summed.model_copy(update=ends | {"complete": complete}), settled=settled)


def _description(reading: Reading) -> str:
    table, tried, options = reading.table, len(reading.gains), reading.lines.profiles.options
    what = (
        "Every action was" if tried == options else f"Of {options:,} actions over all roles and types, {tried:,} were"
    )
    if not table.noisy:
        return f"{what} tried against the solution, in a table whose entries paid alike when played again."
    fewest, most = reading.estimates.samples.min(), reading.estimates.samples.max()
    return f"{what} tried against the solution, in a table whose entries are means of {fewest:,} to {most:,} plays."
