"""Plays the episodes of a game with several moves, under given policies."""
