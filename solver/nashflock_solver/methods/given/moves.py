"""Fixed players and starts in a game with several moves: from what a user gives to policies that can be stored."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame, BlackBox
from nashflock_games.playing.episodes.simulator import Decisions, EpisodeSimulator, new_seeds
from nashflock_games.playing.luck import seeded_globally
from nashflock_games.playing.precision import copy_of
from nashflock_games.policies import Policy, TablePolicy
from nashflock_games.sequential import Agent, SeveralMoves
from nashflock_solver.calibration.episodes import agent_scales
from nashflock_solver.calibration.scales import PlayerScales
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.episodes.functions import FunctionPolicy, StrategyFunction, function_policies
from nashflock_solver.learning.starts import imitation
from nashflock_solver.strategies.tabulated import Tabulated, is_faithful, varies

logger = logging.getLogger("nashflock")

# Episodes that show what a function will be asked about: a JAX game's, and a black box's part of a budget.
_OF_A_JAX_GAME, _FEWEST, _MOST, _DIVISOR = 1024, 32, 256, 50
# The observations on which it is imitated.
_ROWS = 4096
_RECORDED = 256
# Of the range that was seen, on each side.
_WIDEST_MARGIN = 0.75

Kept = dict[Agent, tuple[Policy, PlayerScales]]


def with_fixed_policies(game: SeveralMoves, policies: Mapping[Agent, Policy]) -> AnyGame:
    """The others keep their roles."""
    fixed = {agent.player for agent in policies}
    roles = [-1 - player if player in fixed else first for player, first in enumerate(game.representatives)]
    return copy_of(game, fixed_policies=dict(policies), symmetric=False, roles=roles)


def of_solution(game: SeveralMoves, strategy: Strategy, players: Sequence[int], same_spaces: bool) -> Kept:
    """A start may be of a neighbouring game, with other bounds."""
    if not strategy.scales.agents:
        raise InputError("The given solution is of a game with one move. Give a function (player, move, observations).")
    kept = {
        agent: (strategy.policies[agent], scales)
        for agent, scales in zip(strategy.scales.agents, strategy.scales.players, strict=True)
        if agent.player in players
    }
    for player in set(players) - {agent.player for agent in kept} if same_spaces or not kept else ():
        raise InputError(f"The given solution has no strategy for player {player}.")
    for (player, move), (policy, _) in kept.items():
        space = game.moves.get(move)
        if space is None or (space != policy.space if same_spaces else space.size != policy.space.size):
            raise InputError(
                f"In the given solution player {player} makes the move {move!r} in {policy.space}, but this game has "
                f"{space or 'no such move'}. Give a function (player, move, observations) -> actions that converts it."
            )
    return kept


def episodes_to_keep(settings: Settings, game: SeveralMoves) -> int:
    """For `of_function`. Nobody knows yet how many of a black box's episodes a time limit allows."""
    if not isinstance(game, BlackBox):
        return _OF_A_JAX_GAME
    if settings.time_limit:
        return _FEWEST
    return min(max((settings.max_payoffs or 10**9) // _DIVISOR, _FEWEST), _MOST)


def of_function(
    simulator: EpisodeSimulator,
    function: StrategyFunction,
    players: Sequence[int],
    guess: bool,
    episodes: int,
    rng: np.random.Generator,
) -> Kept:
    """It is kept where it is asked in some episodes: against random play, and with everyone playing at random."""
    game, n = simulator.game, episodes // 2
    asked = function_policies(game, function, players, strays=guess)
    runs = [simulator.run(policies, new_seeds(rng, n), recorded=_RECORDED).decisions for policies in (asked, {})]
    kept = {}
    for agent, own in asked.items():
        if made := [decisions[agent] for decisions in runs if agent in decisions]:
            assert isinstance(own, FunctionPolicy)
            with seeded_globally(int(rng.integers(2**32))):
                kept[agent] = _kept(own, Decisions.joined(made).observations, guess, rng)
    for player in set(players) - {agent.player for agent in kept} if not guess else ():
        raise InputError(f"Player {player} made no move in {2 * n} episodes, so there is nothing to fix.")
    if not guess and (unmet := game.moves.keys() - {agent.move for decisions in runs for agent in decisions}):
        logger.warning(
            f"Nobody made the moves {sorted(unmet)} in {2 * n} episodes. A fixed player who makes one plays at random "
            "there. To keep to the function, let `play` call it in place of `act`."
        )
    return kept


def _kept(
    function: FunctionPolicy, seen: np.ndarray, guess: bool, rng: np.random.Generator
) -> tuple[Policy, PlayerScales]:
    """As a table if that is faithful, and else as an imitation."""
    # Its actions in episodes have been checked. Here it is also asked about what nobody may ever see.
    space, function = function.space, replace(function, strays=True)
    scales, distinct = agent_scales(space, seen), len(np.unique(seen, axis=0))
    # A few episodes show too few of the values to take them for types.
    values = scales.observation_values if distinct < len(seen) else ()
    scales = scales.model_copy(
        update={"observation_values": tuple(own * (len(own) < len(seen) // 4) for own in values)}
    )
    more = seen[rng.integers(len(seen), size=(_ROWS, seen.shape[1])), np.arange(seen.shape[1])]

    def sampler(_: int, observations: np.ndarray, __: np.random.Generator) -> np.ndarray:
        return function.call(observations)

    if guess:
        return imitation(space, more, function.call(more), rng), scales
    mixes = varies(sampler, 0, more, rng)
    if mixes and _ignores_observations(function, more):
        blind = scales.model_copy(update={"observation_types": (tuple(seen[0]),)})
        return TablePolicy(space, Tabulated.of(sampler, 0, blind, rng)), scales
    # They also show only a part of the range. So the table goes beyond it, as far as the function is defined there.
    for margin in (*[_WIDEST_MARGIN] * (not mixes), min(2 / distinct, _WIDEST_MARGIN), 0):
        wider = _widened(scales, seen, margin)
        with suppress(InputError), np.errstate(all="ignore"):
            if is_faithful(table := Tabulated.of(sampler, 0, wider, rng), sampler, 0, wider, more):
                return TablePolicy(space, table), _widened(scales, seen, min(margin, 2 / distinct))
    true, imitated = function.call(seen), imitation(space, more, function.call(more), rng)
    errors = abs(imitated.at(seen, rng.random((len(seen), imitated.draws))) - true).mean(0)
    if not mixes and (errors <= 0.02 * abs(true - true.mean(0)).mean(0)).all():
        return imitated, scales
    player, move = function.agent
    raise InputError(
        f"Player {player}'s fixed strategy at {move!r} cannot be kept as a table over the {seen.shape[1]} numbers "
        "that it observes, because it changes too quickly or mixes. Let `play` call that function, in place of `act`."
    )


def _widened(scales: PlayerScales, seen: np.ndarray, share: float) -> PlayerScales:
    """What was never negative is taken not to be."""
    least, margin = seen.min(0), np.ptp(seen, axis=0) * share
    low = np.where(least >= 0, np.maximum(least - margin, 0), least - margin)
    return scales.model_copy(update={"observation_low": tuple(low), "observation_high": tuple(seen.max(0) + margin)})


def _ignores_observations(function: FunctionPolicy, seen: np.ndarray) -> bool:
    """By Kruskal and Wallis's test, on repeated draws at some observations."""
    from scipy.stats import kruskal

    drawn = function.call(seen[:32].repeat(1024, axis=0)).reshape(32, 1024, -1)
    numbers = [own for own in np.moveaxis(drawn, 2, 0) if np.ptp(own)]
    spreads = [spread for own in numbers if np.ptp(spread := abs(own - np.median(own)))]
    return all(kruskal(*own).pvalue > 1e-6 for own in (*numbers, *spreads))
