"""The launchers' error."""

from nashflock_games.errors import NashflockError


class LaunchError(NashflockError):
    """A process that the cluster needs cannot start, or keeps dying."""
