"""Chooses the simulator that a game needs."""

from nashflock_games.game import AnyGame, BlackBoxGame
from nashflock_games.playing.batched import BatchedSimulator
from nashflock_games.playing.per_play import PerPlaySimulator
from nashflock_games.playing.simulator import Simulator


def simulator_for(game: AnyGame) -> Simulator:
    """A new simulator, with its own count of payoffs. Those of one JAX game share their compiled functions."""
    if isinstance(game, BlackBoxGame):
        return BatchedSimulator(game) if game.batched else PerPlaySimulator(game)
    from nashflock_games.playing.jitted import JaxSimulator

    return JaxSimulator(game)
