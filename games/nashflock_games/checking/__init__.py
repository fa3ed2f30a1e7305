"""Finding what is wrong with a game before a run spends time on it."""
