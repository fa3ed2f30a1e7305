"""Players grouped into teams of one shape, so that compiled code grows with teams and not with players."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.calibration.scales import Frame

# Up to this many learners in a team, a game's payoffs are compiled for each. Beyond it compiling would take too long.
FEW_LEARNERS = 4


@dataclass(frozen=True)
class Team:
    """Players with equal spaces and observation sizes. Their parameters are stacked on a first axis."""

    players: tuple[int, ...]
    space: Space
    observation_size: int
    shared: bool

    @property
    def learners(self) -> tuple[int, ...]:
        """One player for each row of the stacked parameters."""
        return self.players[:1] if self.shared else self.players

    def row_of(self, player: int) -> int:
        return 0 if self.shared else self.players.index(player)


class Seat(NamedTuple):
    """The player that a block perturbs. `team` is a Python int; so is `row` in a team with one learner."""

    team: int
    row: Any


class Lineup:
    def __init__(self, frame: Frame, shared: bool) -> None:
        """With `shared`, all players use one strategy, which player 0 learns."""
        alike: dict[tuple[Space, int], list[int]] = {}
        for index, player in enumerate(frame.players):
            alike.setdefault((player.space, player.observation_size), []).append(index)
        self.frame = frame
        self.players = len(frame.players)
        self.teams = tuple(Team(tuple(players), *shape, shared) for shape, players in alike.items())
        self.seats = tuple(Seat(t, row) for t, team in enumerate(self.teams) for row in range(len(team.learners)))

    def seat_in(self, team: int, row: Any) -> Seat:
        """For a row that may be traced. A lone learner's is known, and compiles to simpler code."""
        return Seat(team, row if len(self.teams[team].learners) > 1 else 0)

    def seat_of(self, player: int) -> Seat:
        return next(Seat(t, team.row_of(player)) for t, team in enumerate(self.teams) if player in team.players)

    def own(self, seat: Seat, field: str) -> Any:
        """The seated player's value of a field of `PlayerFrame`, for traced code."""
        import jax.numpy as jnp

        return jnp.asarray(self.stacked(seat.team, field))[seat.row]

    def stacked(self, team: int, field: str) -> np.ndarray:
        """A field of `PlayerFrame`, with one row for each of the team's learners."""
        return np.array([getattr(self.frame.players[p], field) for p in self.teams[team].learners], np.float32)
