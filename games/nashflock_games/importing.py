"""Stored games that were written out from a script or notebook import these names from here."""

from nashflock_games.loading.importing import load_module, load_object

__all__ = ["load_module", "load_object"]
