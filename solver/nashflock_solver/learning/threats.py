"""Profitable plans that a player's own policy does not learn, and that its rivals must guard against.

Such a plan runs along a cliff or between two. Rivals meet it in half of their episodes, as the players of a league meet
its exploiters (Vinyals et al., 2019). It is carried out only where it pays, and so leaves an equilibrium alone.
"""

from typing import NamedTuple, Self

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import Episodes, EpisodeSimulator, new_seeds
from nashflock_games.sequential import Agent
from nashflock_solver.learning.plans import FINEST, WIDEST, Plans
from nashflock_solver.learning.trembles import RECORDED, Situations

_REMEMBERED = 8
# A plan pays if it gains this share of what the first one did. Less would be had by small changes to the strategy.
_PAYS = 0.15


class Threat(NamedTuple):
    """Every field is an array, and is stored under its name."""

    # The substitutions of the latest plans that paid.
    plans: np.ndarray
    least_gain: np.ndarray

    @classmethod
    def of(cls, plan: np.ndarray, gain: float) -> Self:
        return cls(plan[None], np.array(_PAYS * gain))

    def with_plan(self, plan: np.ndarray) -> Self:
        return self._replace(plans=np.concatenate([plan[None], self.plans])[:_REMEMBERED])


def threatened(
    simulator: EpisodeSimulator,
    policies: Policies,
    path: Episodes,
    player: int,
    threat: Threat,
    episodes: int,
    rng: np.random.Generator,
) -> tuple[Threat, dict[Agent, Situations]]:
    """The threat as it follows the rivals' change, and their decisions under it, weighted as for one episode."""
    made, known = {agent: own for agent, own in path.decisions.items() if agent.player == player}, len(threat.plans)
    if not made or (n := episodes - known - 1) < 1:
        return threat, {}
    plans, spreads = Plans(simulator, made), np.exp(rng.uniform(np.log(FINEST), np.log(WIDEST), (n, 1)))
    children = plans.substitutions(plans.mutated(plans.of(threat.plans)[rng.integers(known, size=n)], spreads, rng))
    rows = np.concatenate([threat.plans, children, simulator.no_substitution(1, children.shape[1])])
    played = simulator.run(policies, seeds := new_seeds(rng, 1).repeat(len(rows)), rows, RECORDED)
    usual, situations = played.payoffs[-1], {}
    least = usual[player] + threat.least_gain
    for agent, own in played.decisions.items():
        if agent.player != player and (theirs := own.episodes < known).any():
            met = Situations.of(agent, own := own.rows(theirs), played, seeds, rows[:, :-1])
            terms = np.tile([player, least, usual[agent.player]], (len(own.turns), 1))
            met = met._replace(weights=met.weights / known, terms=terms)
            situations[agent] = met._replace(payoffs=met.paid(played.payoffs[own.episodes]))
    best = np.nan_to_num(played.payoffs[:, player], nan=-np.inf).argmax()
    return threat.with_plan(rows[best]) if played.payoffs[best, player] > least else threat, situations
