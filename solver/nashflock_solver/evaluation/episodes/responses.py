"""Candidates for one player's best response, over all of its moves together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import Decisions, Episodes, EpisodeSimulator, new_seeds
from nashflock_games.policies import FeaturePolicy, UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_solver.evaluation.episodes.audit import cells
from nashflock_solver.evaluation.episodes.deviator import Deviator, Response
from nashflock_solver.evaluation.episodes.plans import BestPlan, best_plan
from nashflock_solver.learning.learner import Learner
from nashflock_solver.learning.mover import Mover
from nashflock_solver.learning.passes import Pass
from nashflock_solver.learning.starts import Family, blend, greedy, imitation, window_of
from nashflock_solver.learning.trembles import RECORDED

# Shares of the episodes: to climb from the strategy, to learn afresh, to find a plan, and to learn where to follow it.
_SHARES = 0.45, 0.2, 0.15, 0.2
# Without chance the best plan is a best response.
_SHARES_WITHOUT_CHANCE = 0.3, 0.15, 0.4, 0.15
_MOST_STEPS = 120
_MOST_SHOWN, _IN_A_CELL = 1024, 6


class Candidates(NamedTuple):
    # The first has climbed from the strategy itself.
    responses: list[Response]
    climbers: dict[Agent, Mover]
    plan: BestPlan | None


def learnable(
    policies: Policies, made: Mapping[Agent, Decisions], simulator: EpisodeSimulator, rng: np.random.Generator
) -> Response:
    """The policies, or imitations of those that are of another kind."""
    return {
        agent: own
        if isinstance(own := policies.get(agent), FeaturePolicy)
        else imitation(simulator.game.moves[agent.move], decisions.observations[:4096], decisions.actions[:4096], rng)
        for agent, decisions in made.items()
    }


def candidates(deviator: Deviator, leads: np.ndarray | None, budget: int) -> Candidates:
    simulator, player, copies, made, rng = (
        deviator.simulator,
        deviator.player,
        deviator.own,
        deviator.made,
        deviator.rng,
    )
    to_climb, afresh, to_plan, from_plan = _SHARES if deviator.has_chance else _SHARES_WITHOUT_CHANCE

    def learned(start: Response, decisions: Mapping[Agent, Decisions], share: float, family: Family) -> Learner:
        windows = {a: window_of(simulator.game.moves[a.move], d.observations, d.actions) for a, d in decisions.items()}
        movers = {
            agent: Mover.of(own, windows[agent], decisions[agent].observations, True) for agent, own in start.items()
        }
        learner = Learner(simulator, {player: player}, movers, deviator.policies)
        learner.family, learner.has_chance = family, deviator.has_chance or None
        if family == "atoms":
            learner.windows = {agent: _wider(simulator, agent, decisions[agent]) for agent in decisions}
        Pass.of(int(share * budget), _MOST_STEPS, bool(start), replies=True).run(learner, rng)
        return learner

    def result(learner: Learner) -> Response:
        return {agent: greedy(mover.averaged) for agent, mover in learner.movers.items()}

    near = learned(copies, made, to_climb, "pure")
    responses = [result(near), result(learned({}, made, afresh, "atoms"))]
    # One who forgets what it has done may need to mix.
    if any(own.turns.any() and near.movers[agent].policy.atoms > 1 for agent, own in made.items()):
        responses.append({agent: mover.averaged for agent, mover in near.movers.items()})
    shown = deviator.few(min(to_plan * budget / 16, _MOST_SHOWN))
    if plan := best_plan(deviator, leads, int(to_plan * budget) - 2 * shown):
        # A plan may count its turns, which a player cannot. So only what follows it by observations is a deviation.
        planned, kept = _where_it_pays(deviator, plan, shown)
        follower = learnable({}, planned, simulator, rng)
        both, either = copies | follower, made | planned
        for agent in sorted(copies.keys() & follower.keys()):
            seen = kept.get(agent, made[agent]).observations, planned[agent].observations
            both[agent] = blend((copies[agent], follower[agent]), seen, rng)
            either[agent] = Decisions.joined([made[agent], planned[agent]])
        responses += [{agent: greedy(own) for agent, own in each.items()} for each in (follower, both)]
        responses.append(result(learned(both, either, from_plan, "pure")))
    return Candidates(responses, near.movers, plan)


def _where_it_pays(deviator: Deviator, plan: BestPlan, n: int) -> tuple[dict[Agent, Decisions], dict[Agent, Decisions]]:
    """The plan's decisions in those of `n` episodes that begin as gainful ones do, and the strategy's in the rest."""
    simulator, player, seeds = deviator.simulator, deviator.player, new_seeds(deviator.rng, n)
    rows = plan.substitutions[None].repeat(n, 0), simulator.no_substitution(n, len(plan.substitutions))
    planned, usual = (simulator.run(deviator.policies, seeds, own, RECORDED) for own in rows)
    gains, pays = np.nan_to_num(planned.payoffs - usual.payoffs)[:, player], np.zeros(n, bool)
    if made := [own for agent, own in planned.decisions.items() if agent.player == player]:
        first = min(made, key=lambda own: own.positions.min())
        first = first.rows(np.unique(first.episodes, return_index=True)[1])
        labels = cells(first.observations, int(np.log2(max(len(first.episodes) / _IN_A_CELL, 1))))
        pays[first.episodes] = (np.bincount(labels, gains[first.episodes]) > 0)[labels]

    def within(played: Episodes, chosen: np.ndarray) -> dict[Agent, Decisions]:
        its = {
            agent: own.rows(chosen[own.episodes]) for agent, own in played.decisions.items() if agent.player == player
        }
        return {agent: own for agent, own in its.items() if len(own.episodes)}

    return within(planned, pays if pays.any() else ~pays), within(usual, ~pays)


def _wider(simulator: EpisodeSimulator, agent: Agent, made: Decisions) -> tuple[np.ndarray, np.ndarray]:
    """The bounds. An infinite one is put well beyond the strategy's actions."""
    space = simulator.game.moves[agent.move]
    blind = UniformPolicy.over(
        space, max(8 * abs(made.actions - space.anchor).max(), 2 * abs(made.observations).max(initial=0), 1)
    )
    return blind.low, blind.high
