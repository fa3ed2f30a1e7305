"""A solution as tables: its strategy over a grid of observations, and plays of the game under it."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, Literal

import numpy as np

from nashflock.table_output import unused
from nashflock.trained_range import trained_ranges
from nashflock_games.game import OneMoveGame
from nashflock_games.names import Names
from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_games.playing.factory import episodes_for, simulator_for
from nashflock_games.playing.simulator import routed
from nashflock_games.running.executor import Executor
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.strategies.tabulated import choice_probabilities, draws_at, observation_grid, varies

# Column by column.
Table = dict[str, Any]

_MOST_OBSERVATIONS = 1024
_DRAWS, _DRAWS_WITHOUT_OBSERVATIONS = 128, 1024


def strategy_tables(
    strategy: Strategy, names: Names, numbered: bool, points: int | None, draws: int | None
) -> Iterator[Table]:
    """One for each player. If they are `numbered`, the column `player` does not hold their names."""
    rng = np.random.default_rng(0)
    for player, scales in enumerate(strategy.scales.players):
        space, ends = scales.space, np.reshape(trained_ranges(scales), (-1, 2)).T
        most = points**scales.observation_size if points else _MOST_OBSERVATIONS
        seen, _ = observation_grid(scales, min(most, 2**20), points or 21, (ends[0], ends[1]))
        if space.finite:
            actions = np.tile(space.all_actions(), (len(seen), 1, 1))
            probabilities = choice_probabilities(strategy, player, space, seen, rng)
        else:
            count = draws or (_DRAWS if len(seen) > 1 else _DRAWS_WITHOUT_OBSERVATIONS)
            actions = draws_at(strategy, player, space, seen, count if varies(strategy, player, seen, rng) else 1, rng)
            actions = np.array([own[np.lexsort(own.T[::-1])] for own in actions])
            probabilities = np.full(actions.shape[:2], 1 / actions.shape[1])
        yield {
            "player": player if numbered and not names.move(player) else names.player_key(player),
            **({"move": move} if (move := names.move(player)) else {}),
            **_named(names, "observation", player, seen.repeat(actions.shape[1], axis=0)),
            **_named(names, "action", player, actions.reshape(-1, space.size)),
            "probability": probabilities.ravel(),
        }


def _named(names: Names, kind: Literal["action", "observation"], player: int, values: np.ndarray) -> Table:
    return dict(zip(names.columns(kind, player, values.shape[1]), np.asarray(values, float).T, strict=True))


def play_columns(names: Names, kind: Literal["action", "observation"], player: int, size: int) -> list[str]:
    """For a table with all players side by side."""
    if names.given(kind, player) is None:
        return [f"{kind}_{names.player_key(player)}_{index}" for index in range(size)]
    return [f"{name}_{names.player_key(player)}" for name in names.columns(kind, player, size)]


def simulated(game: OneMoveGame, strategy: Strategy, spec: RunSpec, n: int, seed: int) -> Table:
    """A play that fails for good has NaN for its payoffs, if the run's settings let it be left out."""
    rng, names, table = np.random.default_rng(seed), game.names, Table()
    with (
        Executor(game, spec.settings.tolerance, spec.pace) as executor,
        closing(simulator_for(routed(game, executor))) as simulator,
    ):
        states = simulator.deal(rng, n)
        seen = [simulator.observe(states, player) for player in range(game.players)]
        actions = [space.tidy(strategy.sample(p, seen[p], rng)) for p, space in enumerate(game.actions)]
        payoffs = simulator.payoffs(states, actions)
        if simulator.left_out is not None:
            payoffs = np.where(simulator.left_out[:, None], np.nan, payoffs)
        statistics = simulator.statistics(states, actions)
    kinds: dict[Literal["action", "observation"], list[np.ndarray]] = {"observation": seen, "action": actions}
    for kind, by_player in kinds.items():
        for player, values in enumerate(by_player):
            table |= zip(play_columns(names, kind, player, values.shape[1]), values.astype(float).T, strict=True)
    table |= {f"payoff_{names.player_key(player)}": paid for player, paid in enumerate(payoffs.T)}
    for name, values in statistics.items():
        table[unused(name, table)] = values
    return table


def simulated_episodes(game: SeveralMoves, strategy: Strategy, spec: RunSpec, n: int, seed: int) -> Table:
    """Where moves differ, the cells that one of them lacks are NaN. An episode that was left out has no rows."""
    with (
        Executor(game, spec.settings.tolerance, spec.pace) as executor,
        closing(episodes_for(routed(game, executor))) as simulator,
    ):
        played = simulator.run(strategy.policies, new_seeds(np.random.default_rng(seed), n), recorded=game.max_moves)
    made, names = list(played.decisions.values()), game.names.of_agents(list(played.decisions))
    owners = np.repeat(np.arange(len(made)), [len(own.episodes) for own in made])
    episodes, positions = (np.concatenate([np.zeros(0, int), *(own[column] for own in made)]) for column in (0, 2))
    table: Table = {
        "episode": episodes,
        "player": np.array([*map(names.player_key, range(len(made)))])[owners],
        "move": np.array([*map(names.move, range(len(made)))])[owners],
    }
    kinds: dict[Literal["action", "observation"], int] = {"observation": 3, "action": 4}
    for kind, column in kinds.items():
        for index, own in enumerate(made):
            for name, values in _named(names, kind, index, own[column]).items():
                table.setdefault(name, np.full(len(owners), np.nan))[owners == index] = values
    outcomes = {f"payoff_{game.names.player_key(player)}": paid for player, paid in enumerate(played.payoffs.T)}
    for name, values in (*outcomes.items(), *played.statistics.items()):
        table[unused(name, table)] = values[episodes]
    order = np.lexsort((positions, episodes))
    return {name: values[order] for name, values in table.items()}
