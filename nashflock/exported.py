"""A strategy as a file that NumPy alone can read and sample. docs/tables.md describes it."""

import io

import numpy as np

from nashflock_games.names import Names
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.strategies.tabulated import Tabulated

FORMAT_VERSION = 1


def exported(strategy: Strategy, names: Names) -> bytes:
    rng, players = np.random.default_rng(0), strategy.scales.players
    arrays = {"format": np.array(FORMAT_VERSION), "players": np.array([*map(names.player, range(len(players)))])}
    for player, scales in enumerate(players):
        if not (player and strategy.shared):
            table = Tabulated.of(strategy, player, scales, rng)
        arrays |= table.to_arrays(f"{player}/")
        arrays[f"{player}/observation_names"] = np.array(
            names.columns("observation", player, scales.observation_size), str
        )
        arrays[f"{player}/action_names"] = np.array(names.columns("action", player, scales.space.size), str)
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()
