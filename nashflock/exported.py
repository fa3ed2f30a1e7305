"""A strategy as a file that NumPy alone can read and sample. docs/tables.md describes it."""

import io

import numpy as np

from nashflock_games.names import Names
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.strategies.tabulated import Tabulated

# A game with one move is still written in the first.
FORMAT_VERSION, _WITH_ONE_MOVE = 2, 1


def exported(strategy: Strategy, names: Names) -> bytes:
    rng, players = np.random.default_rng(0), strategy.scales.players
    arrays = {"format": np.array(_WITH_ONE_MOVE), "players": np.array([*map(names.player, range(len(players)))])}
    if agents := strategy.scales.agents:
        seats, moves = zip(*agents, strict=True)
        arrays |= {"format": np.array(FORMAT_VERSION), "player_numbers": np.array(seats), "moves": np.array(moves)}
    tables: list[Tabulated] = []
    for player, scales in enumerate(players):
        first = strategy.representatives[player] if strategy.shared or agents else player
        tables.append(tables[first] if first < player else Tabulated.of(strategy, player, scales, rng))
        arrays |= tables[-1].to_arrays(f"{player}/")
        arrays[f"{player}/observation_names"] = np.array(
            names.columns("observation", player, scales.observation_size), str
        )
        arrays[f"{player}/action_names"] = np.array(names.columns("action", player, scales.space.size), str)
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()
