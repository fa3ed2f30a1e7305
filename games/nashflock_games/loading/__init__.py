"""From a name to a game, and back."""
