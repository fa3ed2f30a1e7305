"""Which players of a game share a strategy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nashflock_games.errors import InputError


class Seats:
    """For a frozen dataclass with these attributes."""

    if TYPE_CHECKING:
        # A subclass makes these dataclass fields, which would take a real property for their default.
        @property
        def players(self) -> int: ...

        @property
        def symmetric(self) -> bool: ...

        @property
        def roles(self) -> Sequence[str | int] | None: ...

    def _take_roles(self) -> None:
        if (roles := self.roles) is None:
            return
        labels = tuple(roles) if isinstance(roles, Sequence) and not isinstance(roles, str) else ()
        if len(labels) != self.players or not all(isinstance(label, str | int) for label in labels):
            raise InputError(
                f"`roles` must list a word or a whole number for each of the {self.players} players, "
                f'such as ["local", "local", "global"]; got {roles!r}.'
            )
        if self.symmetric and len(set(labels)) > 1:
            raise InputError(
                "symmetric=True gives all players one role, and `roles` gives several. Remove one of them."
            )
        object.__setattr__(self, "roles", labels)
        object.__setattr__(self, "symmetric", len(set(labels)) == 1)

    @property
    def representatives(self) -> tuple[int, ...]:
        """For each player, the first one with whom it shares a strategy."""
        if self.symmetric:
            return (0,) * self.players
        return tuple(map(self.roles.index, self.roles) if self.roles else range(self.players))

    @property
    def learners(self) -> list[int]:
        """One player for each strategy."""
        return sorted(set(self.representatives))
