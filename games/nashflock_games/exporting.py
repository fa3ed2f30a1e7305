"""Stored games that were written out from a script or notebook import this name from here."""

from nashflock_games.loading.exporting import instance

__all__ = ["instance"]
