"""One player's gap: its best response is chosen, scored on fresh episodes and audited."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from nashflock_games.playing.episodes.simulator import Decisions, new_seeds
from nashflock_games.sequential import Agent
from nashflock_solver.evaluation.episodes.audit import audit, cells
from nashflock_solver.evaluation.episodes.deviator import Deviator, Response
from nashflock_solver.evaluation.episodes.outcomes import mean_and_error, stake
from nashflock_solver.evaluation.episodes.plans import BestPlan
from nashflock_solver.evaluation.episodes.responses import candidates
from nashflock_solver.evaluation.result import Deviation, MoveEvaluation
from nashflock_solver.learning.learner import varies
from nashflock_solver.learning.trembles import RECORDED

# Shares of a player's episodes. What is left scores the response that was chosen.
_SEARCH, _CHOICE, _AUDIT, _STAKE, _SHARES = 0.44, 0.08, 0.12, 0.06, 0.03
_TO_MEET_CHANCE = 256
_CONFIDENCE = 0.98
# What the search may have missed: shares of its gain and of the stake, and so many stakes over its episodes.
_OF_THE_GAIN, _OF_THE_STAKE, _OVER_THE_EPISODES = 0.3, 3e-4, 4.0
# Steps to the side blur a jump, and so hide gains. The range reaches at least this share of the stake beyond the gain.
_WHERE_PAYOFFS_JUMP = 0.005
_RESPONSES, _MOST_SHOWN = 64, 2**14


class Gap(NamedTuple):
    # What the response gained, its margin of sampling error, and what was found to be left beside it.
    gain: float
    margin: float
    left: float
    allowance: float
    stake: float
    moves: tuple[MoveEvaluation, ...]
    response: Response
    plan: BestPlan | None


def player_gap(deviator: Deviator, leads: np.ndarray | None, budget: int) -> Gap:
    """`leads` are plans that have paid against earlier policies."""
    simulator, policies, rng = deviator.simulator, deviator.policies, deviator.rng
    end = simulator.payoffs_used + budget
    # Without chance one episode scores a response, so the search gets more.
    found = candidates(deviator, leads, int(budget * (_SEARCH if deviator.has_chance else 0.65)))
    response, deviator = _chosen(deviator, found.responses, int(_CHOICE * budget))
    at_stake = stake(deviator, deviator.own | response, deviator.few(_STAKE * budget))
    order = _in_order(deviator.made, response)
    shares = _shares(deviator, response, order, int(_SHARES * budget))
    seeds = new_seeds(rng, deviator.few((end - simulator.payoffs_used - _AUDIT * budget) / 2))
    shown = simulator.run({**policies, **response}, seeds[:_MOST_SHOWN], recorded=RECORDED)
    paid = np.append(shown.payoffs[:, deviator.player], deviator.paid(response, seeds[_MOST_SHOWN:]))
    gains = np.nan_to_num(paid - deviator.paid({}, seeds))
    gain, error = mean_and_error(gains)
    gain, margin = max(gain, 0), float(error * stdtrit(max(len(seeds) - 1, 1), _CONFIDENCE))
    # What is left is looked for beside the response only if that is surely better.
    is_sure = gain > margin
    audited = deviator._replace(policies={**policies, **response}) if is_sure else deviator
    left = audit(audited, found.climbers, end - simulator.payoffs_used)
    unseen = _OF_THE_STAKE + _OVER_THE_EPISODES / budget
    allowance = left.hidden + _OF_THE_GAIN * (gain + left.found) + unseen * at_stake
    jumps = deviator.has_chance * max((own.jumpiness for own in found.climbers.values()), default=0)
    allowance = max(allowance, _WHERE_PAYOFFS_JUMP * jumps * at_stake - margin)
    decisions = deviator.made | shown.decisions
    moves = tuple(
        MoveEvaluation(
            move=agent.move, share=share, **_deviations(agent, decisions[agent], gains, agent in shown.decisions)
        )
        for agent, share in zip(order, shares, strict=True)
        if agent in decisions
    )
    # Otherwise both figures are of one gain.
    beyond = left.found if is_sure else max(left.found - gain, 0)
    return Gap(gain, margin, beyond, allowance, at_stake, moves, response, found.plan)


def _chosen(deviator: Deviator, responses: list[Response], budget: int) -> tuple[Response, Deviator]:
    """The first, which is nearest to the strategy, unless another is clearly better. Any of them may meet chance."""
    if not deviator.has_chance:
        seeds = new_seeds(deviator.rng, n := max(min(_TO_MEET_CHANCE, budget // 2 // len(responses)), 1))
        deviator = deviator._replace(has_chance=any(varies(deviator.paid(own, seeds)) for own in responses))
        budget -= n * len(responses)
    seeds = new_seeds(deviator.rng, deviator.few(budget / len(responses)))
    paid = [deviator.paid(response, seeds) for response in responses]
    ahead = [mean_and_error(np.nan_to_num(own - paid[0])) for own in paid]
    return responses[np.argmax([mean - 2 * error for mean, error in ahead])], deviator


def _in_order(made: Mapping[Agent, Decisions], response: Response) -> list[Agent]:
    """Moves that the strategy never reaches come last."""
    first = {agent: own.positions.min() for agent, own in made.items()}
    return sorted({*response, *first}, key=lambda agent: (first.get(agent, math.inf), agent))


def _shares(deviator: Deviator, response: Response, order: list[Agent], budget: int) -> list[float]:
    """The moves are changed one by one, from the last."""
    if len(order) == 1 or budget <= len(order):
        return [1 / len(order)] * len(order)
    seeds = new_seeds(deviator.rng, deviator.few(budget / (len(order) + 1)))
    changed = ({a: response[a] for a in order[first:] if a in response} for first in range(len(order) + 1))
    paid = np.array([deviator.paid(own, seeds) for own in changed])
    added = np.maximum(np.nan_to_num(paid[:-1] - paid[1:]).mean(1), 0)
    return (added / added.sum() if added.any() else np.full(len(order), 1 / len(order))).tolist()


def _deviations(agent: Agent, made: Decisions, gains: np.ndarray, is_reached: bool) -> dict:
    """The response's decisions, each with the mean gain of the episodes in which it saw the like."""
    depth = min(int(math.log2(max(len(made.episodes) / 200, 1))), 4) if len(gains) > 1 else 30
    labels = cells(made.observations, depth)
    means = np.bincount(labels, gains[made.episodes]) / np.bincount(labels) if is_reached else np.zeros(len(labels))

    def deviation(row: int) -> Deviation:
        seen, done = made.observations[row].tolist(), made.actions[row].tolist()
        return Deviation(observation=seen, action=done, gain=max(means[labels[row]], 0), move=agent.move)

    best = np.flatnonzero(labels == means.argmax())
    apart = (made.observations[best] - made.observations[best].mean(0)) / (made.observations.std(0) + 1e-300)
    rows = np.unique(made.observations[: 4 * _RESPONSES], axis=0, return_index=True)[1]
    responses = tuple(map(deviation, np.sort(rows)[:_RESPONSES].tolist()))
    return {"deviation": deviation(best[(apart**2).sum(1).argmin()]), "responses": responses}
