"""Action spaces. Outside a game's own functions every action is flat: an array of shape (size,)."""

import math
from typing import Any

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.spaces.box import Box
from nashflock_games.spaces.discrete import Discrete
from nashflock_games.spaces.product import Product
from nashflock_games.spaces.simplex import Simplex
from nashflock_games.spaces.space import Bounds, Space

__all__ = ["Bounds", "Box", "Discrete", "Product", "Simplex", "Space", "space_from_json"]

# Exported games name a class by its module, and must still load when these files move.
Box.__module__ = Simplex.__module__ = Discrete.__module__ = Product.__module__ = __name__


def space_from_json(stored: dict[str, Any]) -> Space:
    if stored["kind"] == "simplex":
        return Simplex(stored["size"], stored["total"])
    if stored["kind"] == "discrete":
        return Discrete(stored["values"])
    if stored["kind"] == "product":
        return Product(**dict(zip(stored["names"], map(space_from_json, stored["parts"]), strict=True)))
    if stored["kind"] != "box":
        raise InputError(f"Unknown kind of action space {stored['kind']!r}: upgrade nashflock to read it.")
    low = [-math.inf if x is None else x for x in stored["low"]]
    high = [math.inf if x is None else x for x in stored["high"]]
    shape = stored["shape"]
    return Box(np.reshape(low, shape), np.reshape(high, shape), shape)
