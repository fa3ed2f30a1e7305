"""The errors that users see, sorted by whose fault they are."""


class NashflockError(Exception):
    """An error whose message names the cause and the remedy."""


class InputError(NashflockError, ValueError):
    """A game, setting or file cannot be used as given."""


class GameError(NashflockError):
    """The game raised, or returned a payoff that is not finite, while it was played."""


class TooManyFailures(NashflockError):
    """More plays were left out than `max_failures` allows. Unlike a GameError, no search may shrug it off."""
