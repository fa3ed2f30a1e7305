"""Playing either kind of game, many plays at a time."""
