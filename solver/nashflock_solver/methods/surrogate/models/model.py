"""A fitted model of all players' payoffs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from nashflock_games.playing.paging import in_pages
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import Arrays
from nashflock_solver.methods.surrogate.models import kernel, network, polynomial
from nashflock_solver.methods.surrogate.models.encoding import Encoding

_PREDICTIONS: dict[str, Any] = {"polynomial": polynomial.predict, "kernel": kernel.predict, "network": network.predict}
_PAGE, _PRECISE_PAGE = 4096, 256


@dataclass(frozen=True)
class Model:
    kind: str
    encoding: Encoding
    weights: Arrays
    # Of each player's payoffs, which were fitted in standard deviations.
    means: np.ndarray
    spreads: np.ndarray

    def centred(self, inputs: Array) -> Array:
        """One play's payoffs less their `means`, in JAX."""
        numbers, steps = self.encoding.numbers(inputs), self.encoding.steps(inputs)
        return _PREDICTIONS[self.kind](self.weights, numbers, steps) * self.spreads.astype(np.float32)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        if self.kind == "network":
            return in_pages(self._batched, _PAGE, len(inputs), inputs.astype(np.float32, copy=False)) + self.means
        pages = np.array_split(inputs, 1 + len(inputs) // _PRECISE_PAGE)
        return np.concatenate([self._precisely(page) for page in pages]) * self.spreads + self.means

    def _precisely(self, inputs: np.ndarray) -> np.ndarray:
        numbers = self.encoding.numbers(inputs.astype(float))
        if self.kind == "kernel":
            return kernel.predict_precisely(self.weights, numbers)
        # The game is played in float32, so that is where actions tie.
        return polynomial.predict_precisely(self.weights, numbers, self.encoding.steps(inputs.astype(np.float32)))

    @cached_property
    def _batched(self) -> Any:
        return reproducible_jit(jax.vmap(self.centred))

    def to_arrays(self) -> Arrays:
        arrays = {"kind": np.array(self.kind), "means": self.means, "spreads": self.spreads}
        arrays |= {f"encoding/{name}": array for name, array in self.encoding._asdict().items()}
        for name in self.encoding._field_defaults:
            if not getattr(self.encoding, name).size:
                del arrays[f"encoding/{name}"]  # So that a stored run without them goes on to the same digest.
        return arrays | {f"weights/{name}": array for name, array in self.weights.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Model":
        encoding = Encoding(**_under("encoding/", arrays))
        return cls(str(arrays["kind"]), encoding, _under("weights/", arrays), arrays["means"], arrays["spreads"])


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
