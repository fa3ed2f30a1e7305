"""Games by name."""

import dataclasses
import importlib
from collections.abc import Mapping
from typing import Any

from nashflock_games import catalog
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.options import read_model
from nashflock_games.reference import GameRef

_KNOWN: dict[Any, GameRef] = {}


def load_game(name: str, options: Mapping[str, Any] | None = None) -> tuple[AnyGame, GameRef]:
    entry = catalog.find(name)
    if entry is None or entry.model is None:
        raise InputError(f"Unknown game {name!r}. The games are: {', '.join(catalog.BUILT_IN)}.")
    chosen = read_model(name, entry.model, options or {})
    module, _, factory = entry.target.partition(":")
    game = dataclasses.replace(getattr(importlib.import_module(module), factory)(chosen), name=name)
    _KNOWN[game] = GameRef(
        name=name, options=chosen.model_dump(mode="json", exclude_unset=True), source_hash="built-in"
    )
    return game, _KNOWN[game]


def reference_to(game: AnyGame) -> GameRef:
    return _KNOWN[game]
