"""From a player and a move to their place among the strategies of a game with several moves."""

from collections.abc import Sequence

from nashflock_games.blame import brief
from nashflock_games.errors import InputError
from nashflock_games.sequential import Agent


def place_of(agents: Sequence[Agent], player: int, move: str | None) -> int:
    """`move` may be left out for a player who has only one. A game with one move has no `agents`."""
    if not agents:
        if move is not None:
            raise InputError(f"This game has one move, so leave out the move {brief(move)}.")
        return player
    own = [agent.move for agent in agents if agent.player == player]
    if not own:
        raise InputError(f"Player {player} made no move in any episode of the run, and so has no strategy.")
    if move is None and len(own) > 1:
        raise InputError(f"Player {player} has the moves {brief(own)}. Say which, as in move={own[0]!r}.")
    if move is not None and move not in own:
        raise InputError(f"Player {player} has no strategy at the move {brief(move)}. Its moves are {brief(own)}.")
    return agents.index(Agent(player, own[0] if move is None else move))
