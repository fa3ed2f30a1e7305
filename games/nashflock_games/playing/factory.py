"""Chooses the simulator that a game needs."""

from nashflock_games.game import AnyGame, BlackBoxGame, OneMoveGame
from nashflock_games.playing.batched import BatchedSimulator
from nashflock_games.playing.episodes.plain import PlainEpisodes
from nashflock_games.playing.episodes.simulator import EpisodeSimulator
from nashflock_games.playing.per_play import PerPlaySimulator
from nashflock_games.playing.simulator import Scorer, Simulator
from nashflock_games.sequential import BlackBoxSequentialGame, SeveralMoves


def simulator_for(game: OneMoveGame) -> Simulator:
    """A new simulator, with its own count of payoffs. Those of one JAX game share their compiled functions."""
    if isinstance(game, BlackBoxGame):
        return BatchedSimulator(game) if game.batched else PerPlaySimulator(game)
    from nashflock_games.playing.jitted import JaxSimulator

    return JaxSimulator(game)


def episodes_for(game: SeveralMoves) -> EpisodeSimulator:
    if isinstance(game, BlackBoxSequentialGame):
        return PlainEpisodes(game)
    from nashflock_games.playing.episodes.jitted import JaxEpisodes

    return JaxEpisodes(game)


def scorer_for(game: AnyGame) -> Scorer:
    return episodes_for(game) if isinstance(game, SeveralMoves) else simulator_for(game)
