"""The random generators that a process holds."""

import gc
import pickle
import random

import numpy as np


class Generators:
    """All that exist when it is made."""

    def __init__(self) -> None:
        kinds = np.random.BitGenerator, random.Random
        self._all = [found for found in gc.get_objects() if issubclass(type(found), kinds)]

    def positions(self) -> list[object]:
        return [
            random.Random.getstate(own) if isinstance(own, random.Random) else pickle.dumps(own) for own in self._all
        ]

    def reseed(self) -> None:
        """From the system's entropy."""
        for own in self._all:
            if isinstance(own, random.Random):
                random.Random.seed(own)
            else:
                own.__setstate__(type(own)().__getstate__())
