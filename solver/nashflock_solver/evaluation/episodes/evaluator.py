"""Every player's gap, added up."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_games.blame import raised
from nashflock_games.errors import InputError
from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import Decisions, Episodes, EpisodeSimulator, new_seeds
from nashflock_games.playing.factory import episodes_for
from nashflock_games.sequential import Agent, SeveralMoves
from nashflock_solver.evaluation.episodes.deviator import Deviator, Response
from nashflock_solver.evaluation.episodes.outcomes import mean_and_error, statistic_ranges
from nashflock_solver.evaluation.episodes.plans import best_plan
from nashflock_solver.evaluation.episodes.player import Gap, player_gap
from nashflock_solver.evaluation.episodes.responses import learnable
from nashflock_solver.evaluation.result import Deviation, Evaluation, Evidence, PlayerEvaluation
from nashflock_solver.learning.learner import varies
from nashflock_solver.learning.trembles import RECORDED

# With fewer for each strategy no response is looked for.
LEAST_EPISODES = 100
_PATH, _STATISTICS = 0.05, 0.04
_MOST_RECORDED = 2**13
_OF_A_BLACK_BOX, _OF_A_JAX_GAME = 200_000, 5_000_000
_DESCRIPTION = (
    "Each player's best response was learned over all of its moves together, from the strategy itself, from scratch "
    "and from the best fixed plan. The best of these was scored on fresh episodes. A deviation may use only what `act` "
    "is given at that move."
)
_NO_DEVIATION = Deviation(observation=(), action=(), gain=0.0)


class Assessment(NamedTuple):
    evaluation: Evaluation
    # By the player who was evaluated for all that share its policies.
    gaps: dict[int, Gap]
    # Some decisions on the path of play.
    path: dict[Agent, Decisions]
    has_chance: bool


def require_search(method: str) -> None:
    if method != "search":
        raise InputError(f"The {method} evaluator is for games with one move. Use search, which is the default.")


def default_episodes(black_box: bool, decisions: float) -> int:
    """For one evaluation, of a game whose episodes have so many `decisions`."""
    return _OF_A_BLACK_BOX if black_box else max(int(_OF_A_JAX_GAME / (1 + decisions / 6)), _OF_A_BLACK_BOX // 2)


def evaluate_policies(
    game: SeveralMoves, policies: Policies, seed: Sequence[int], max_payoffs: int | None
) -> Evaluation:
    rng = np.random.default_rng(seed)
    with closing(episodes_for(game)) as simulator, threadpool_limits(1):
        if max_payoffs is None:
            made = simulator.run(policies, new_seeds(rng, 4), recorded=RECORDED).decisions.values()
            max_payoffs = default_episodes(simulator.is_black_box, sum(own.weights.sum() for own in made) / 4)
            # A function is called from Python.
            max_payoffs //= 1 if simulator.is_black_box or all(policy.kind for policy in policies.values()) else 3
        return assess(simulator, policies, {}, max_payoffs - simulator.payoffs_used, rng).evaluation


def stand_ins(game: SeveralMoves, policies: Policies) -> list[int]:
    """For each player, the first of its role that has the very same policies."""

    def own(player: int) -> list[object]:
        return [policies.get(Agent(player, move)) for move in game.moves]

    return [first if own(first) == own(player) else player for player, first in enumerate(game.representatives)]


def assess(
    simulator: EpisodeSimulator,
    policies: Policies,
    leads: Mapping[int, np.ndarray],
    budget: int,
    rng: np.random.Generator,
) -> Assessment:
    """Plays at most `budget` episodes. `leads` has, by player, any plans that have paid against earlier policies."""
    game, began = simulator.game, simulator.payoffs_used
    path = _path(simulator, policies, budget, rng)
    fixed, firsts = {agent.player for agent in game.fixed_policies}, stand_ins(game, policies)
    choosing = {
        a: own for a, own in path.decisions.items() if a.player not in fixed and game.moves[a.move].leaves_a_choice
    }
    players = sorted({firsts[agent.player] for agent in choosing} & {agent.player for agent in choosing})
    sees_chance = any(len(np.unique(own.observations, axis=0)) > len(np.unique(own.turns)) for own in choosing.values())
    mixes = any(simulator.policy(policies, agent).draws for agent in path.decisions)
    has_chance = sees_chance or varies(path.payoffs) or (mixes and len(path.payoffs) < 64)
    spare = int(_STATISTICS * budget) * bool(path.statistics)
    left, gaps = began + budget - spare, {}
    copies = learnable(policies, choosing, simulator, rng)
    if searched := left - simulator.payoffs_used >= LEAST_EPISODES * len(players):
        for index, player in enumerate(players):
            made = {agent: own for agent, own in choosing.items() if agent.player == player}
            deviator = Deviator(simulator, policies, copies, made, bool(has_chance), rng)
            share = (left - simulator.payoffs_used) // (len(players) - index)
            gaps[player] = player_gap(deviator, leads.get(player), share)
    evaluation = _summed(game, path, [gaps.get(first) for first in firsts], fixed, searched)
    if path.statistics and evaluation.stake and spare >= 5:
        responses: Response = {
            Agent(player, agent.move): policy
            for player, first in enumerate(firsts)
            for agent, policy in (gaps[first].response if first in gaps and gaps[first].gain > 0 else {}).items()
        }
        shares = evaluation.nashconv / evaluation.stake, evaluation.high / evaluation.stake
        n = spare // 5 if has_chance else 1
        ranges = statistic_ranges(simulator, policies, copies, responses, path.statistics, shares, n, rng)
        evaluation = evaluation.model_copy(update={"statistic_ranges": ranges})
    for agent in sorted(path.decisions.keys() - policies.keys() - game.fixed_policies.keys()):
        evaluation = evaluation.with_caveat(
            f"Player {agent.player} has no strategy at {agent.move!r}, and plays at random."
        )
    used = simulator.payoffs_used - began
    found = {"payoffs_used": used, "evidence": (Evidence(kind="episodes", plays=used),)} | _distance(
        game, choosing, rng
    )
    return Assessment(evaluation.model_copy(update=found), gaps, path.decisions, bool(has_chance))


def surely_gained(
    simulator: EpisodeSimulator, policies: Policies, found: Assessment, budget: int, rng: np.random.Generator
) -> float:
    """A low end for the NashConv of some `policies`, from the deviations that were `found` to others."""
    each, firsts, total = budget // (len(found.gaps) + 1), stand_ins(simulator.game, policies), 0.0
    if len(seeds := new_seeds(rng, each)) < 2:
        return total
    path = simulator.run(policies, seeds[:_MOST_RECORDED], recorded=RECORDED)
    usual = np.concatenate([path.payoffs, simulator.run(policies, seeds[_MOST_RECORDED:]).payoffs])
    for player, gap in found.gaps.items():
        made = {agent: own for agent, own in path.decisions.items() if agent.player == player}
        if made and gap.plan and gap.plan.gain:
            # A plan that runs along a cliff must first be fitted to these policies.
            plan = best_plan(
                Deviator(simulator, policies, {}, made, varies(usual), rng), gap.plan.substitutions[None], each
            )
            total += max((plan and plan.gain) or 0, 0) * firsts.count(player)
        else:
            gains = simulator.run({**policies, **gap.response}, seeds).payoffs[:, player] - usual[:, player]
            gain, error = mean_and_error(np.nan_to_num(gains))
            total += max(gain - 2 * error, 0) * firsts.count(player)
    return total


def _path(simulator: EpisodeSimulator, policies: Policies, budget: int, rng: np.random.Generator) -> Episodes:
    """Only the first episodes are recorded."""
    seeds = new_seeds(rng, max(int(_PATH * budget), min(budget // 4, 16), 1))
    first = simulator.run(policies, seeds[:_MOST_RECORDED], recorded=RECORDED)
    if len(seeds) <= _MOST_RECORDED:
        return first
    rest = simulator.run(policies, seeds[_MOST_RECORDED:])
    statistics = {name: np.append(own, rest.statistics[name]) for name, own in first.statistics.items()}
    return Episodes(np.concatenate([first.payoffs, rest.payoffs]), statistics, first.decisions)


def _summed(
    game: SeveralMoves, path: Episodes, gaps: Sequence[Gap | None], fixed: set[int], searched: bool
) -> Evaluation:
    players = [_player(gap, path.payoffs[:, player], player in fixed, searched) for player, gap in enumerate(gaps)]
    # Players who share a gap share its error. Others' errors are independent.
    counted = [(gap, sum(gap is other for other in gaps)) for gap in {id(own): own for own in gaps if own}.values()]
    margin = math.hypot(*(gap.margin * times for gap, times in counted))
    gain, nashconv = sum(gap.gain * times for gap, times in counted), sum(player.gap for player in players)
    left, allowance = (sum(getattr(gap, name) * times for gap, times in counted) for name in ("left", "allowance"))
    statistics = {name: mean_and_error(values) for name, values in path.statistics.items()}
    return Evaluation(
        nashconv=nashconv,
        low=max(gain - margin, sum(player.low for player in players)),
        high=max(gain + margin + left, nashconv) + allowance if searched else sum(player.high for player in players),
        players=tuple(players),
        statistics={name: mean for name, (mean, _) in statistics.items()},
        statistic_errors={name: error for name, (_, error) in statistics.items()},
        method="search",
        description=_DESCRIPTION,
        caveats=() if searched else ("There were too few episodes to look for deviations: raise max_payoffs.",),
        payoffs_used=0,
        stake=sum(player.stake or 0 for player in players) if searched else None,
        allowance=allowance,
    )


def _player(gap: Gap | None, payoffs: np.ndarray, is_fixed: bool, searched: bool) -> PlayerEvaluation:
    payoff, error = mean_and_error(payoffs)
    paid: dict[str, Any] = {"payoff": payoff, "payoff_error": error}
    if gap is None:
        # Nothing but the spread of the payoffs says what might be gained.
        high = 0.0 if searched or is_fixed else float(np.nanmax(abs(payoffs), initial=0)) * 2
        return PlayerEvaluation(
            gap=high / 2, low=0, high=high, deviation=_NO_DEVIATION, fixed=searched or is_fixed, **paid
        )
    estimate, worst = max(gap.gain, 0) + gap.left, max(gap.moves, key=lambda move: move.share)
    return PlayerEvaluation(
        gap=estimate,
        low=max(gap.gain - gap.margin, 0),
        high=max(gap.gain + gap.margin + gap.left, estimate) + gap.allowance,
        deviation=worst.deviation,
        stake=gap.stake,
        moves=gap.moves,
        **paid,
    )


def _distance(game: SeveralMoves, path: dict[Agent, Decisions], rng: np.random.Generator) -> dict[str, object]:
    """The root mean square, over decisions on the path. A known equilibrium that mixes has none."""
    if game.equilibrium is None or game.fixed_policies or not path:
        return {}
    errors = []
    for agent, made in path.items():
        try:
            known, again = (
                np.reshape(game.equilibrium(*agent, made.observations, rng), made.actions.shape) for _ in "12"
            )
        except Exception as error:
            raise raised("equilibrium", error) from error
        if not np.array_equal(known, again):
            return {}
        errors.append(((made.actions - known) ** 2).mean(1))
    return {"distance": math.sqrt(np.concatenate(errors).mean()), "distance_kind": "rmse"}
