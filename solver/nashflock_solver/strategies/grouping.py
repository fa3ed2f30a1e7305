"""Players in groups of one shape, so that compiled code grows with groups and not with players."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.calibration.scales import GameScales

# Up to this many learners in a group, a game's payoffs are compiled for each. Beyond it compiling would take too long.
FEW_LEARNERS = 4


@dataclass(frozen=True)
class PlayerGroup:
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


class PlayerIndex(NamedTuple):
    """The player that a block perturbs. `group` is a Python int; so is `row` in a group with one learner."""

    group: int
    row: Any


class PlayerGrouping:
    """Every player in one group. `indices` lists the learners, group by group."""

    def __init__(self, scales: GameScales, shared: bool, by_role: bool = False) -> None:
        """With `shared` all players use one strategy, and with `by_role` those of each role do. The first learns it."""
        alike: dict[tuple[Space, int, int | None], list[int]] = {}
        roles = scales.roles if by_role else ()
        for index, player in enumerate(scales.players):
            role = roles[index] if roles and roles.count(roles[index]) > 1 else None
            alike.setdefault((player.space, player.observation_size, role), []).append(index)
        self.scales = scales
        self.players = len(scales.players)
        self.groups = tuple(
            PlayerGroup(tuple(players), space, size, shared or role is not None)
            for (space, size, role), players in alike.items()
        )
        self.indices = tuple(
            PlayerIndex(index, row) for index, group in enumerate(self.groups) for row in range(len(group.learners))
        )

    def index_in(self, group: int, row: Any) -> PlayerIndex:
        """For a row that may be traced. A lone learner's is known, and compiles to simpler code."""
        return PlayerIndex(group, row if len(self.groups[group].learners) > 1 else 0)

    def index_of(self, player: int) -> PlayerIndex:
        return next(
            PlayerIndex(index, group.row_of(player))
            for index, group in enumerate(self.groups)
            if player in group.players
        )

    def scale_of(self, who: PlayerIndex, field: str) -> Any:
        """One learner's value of a field of `PlayerScales`, for traced code."""
        import jax.numpy as jnp

        return jnp.asarray(self.stacked(who.group, field))[who.row]

    def stacked(self, group: int, field: str) -> np.ndarray:
        """A field of `PlayerScales`, with one row for each of the group's learners."""
        return np.array([getattr(self.scales.players[p], field) for p in self.groups[group].learners], np.float32)
