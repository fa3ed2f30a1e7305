"""What one player does at one kind of move, as arrays that any process can play, in NumPy or in traced JAX."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from nashflock_games.spaces import Box, Space
from nashflock_games.spaces.space import AnyArray
from nashflock_games.strategy_table import StrategyTable, drawn_at

_KINDS: dict[str, type["Policy"]] = {}


def softmax(logits: AnyArray) -> AnyArray:
    powers = logits.__array_namespace__().exp(logits - logits.max(-1, keepdims=True))
    return powers / powers.sum(-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Policy(ABC):
    """Every field after the first is an array. A policy is random only through the uniform numbers that it is given."""

    # Its name in storage and on the wire. One without a name stays in its process.
    kind: ClassVar[str] = ""
    # Whether its arrays may be traced, so that one compilation serves all policies of its shape.
    is_traceable: ClassVar[bool] = True

    space: Space

    def __init_subclass__(cls) -> None:
        if cls.kind:
            _KINDS[cls.kind] = cls

    @property
    @abstractmethod
    def observation_size(self) -> int | None:
        """None if it takes any."""

    @property
    @abstractmethod
    def draws(self) -> int:
        """How many uniform numbers an action takes: none if it is pure."""

    @abstractmethod
    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        """Actions (n, size) from observations (n, k) and uniform numbers (n, draws)."""

    def one(self, observation: list[float], uniform: Sequence[float]) -> np.ndarray:
        """A new array, for plain Python."""
        return self.space.tidy(self.at(np.array([observation]), np.array([uniform]))[0])

    def raise_if_failed(self) -> None:
        """For one that compiled code calls back, where nothing may be raised."""
        return None

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @classmethod
    def from_arrays(cls, space: Space, arrays: dict[str, Any]) -> Self:
        return cls(space, **arrays)


def stored_policy(kind: str, space: Space, arrays: dict[str, np.ndarray]) -> Policy:
    return _KINDS[kind].from_arrays(space, arrays)


@dataclass(frozen=True, eq=False)
class UniformPolicy(Policy):
    """Any action within a window, whatever is seen."""

    kind = "uniform"

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def over(cls, space: Space, reach: float = 1.0) -> Self:
        """An infinite bound is put at `reach` from the space's anchor."""
        width = space.upper - space.lower
        return cls(space, *space.window(np.where(np.isfinite(width), width, reach)))

    @property
    def observation_size(self) -> None:
        return None

    @property
    def draws(self) -> int:
        return self.space.size

    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        # Half a step beyond the outermost values, so that each of evenly spaced ones is as likely.
        margin = np.zeros(self.space.size)
        margin[self.space.discrete] = 0.5 / np.maximum(self.space.counts[self.space.counts > 0] - 1, 1)
        return self.space.nearest(self.low + (self.high - self.low) * (uniform * (1 + 2 * margin) - margin))


@dataclass(frozen=True, eq=False)
class FeaturePolicy(Policy):
    """A mixture of atoms, whose places and log-odds are linear in random features of the observation.

    The features are 1, the standardised observation, and its smoothed distance to each of some planes. So the policy
    goes on in straight lines beyond what it was trained on. With one atom it is pure.
    """

    kind = "features"

    center: np.ndarray
    scale: np.ndarray
    # (k, planes), and two of (planes,)
    normals: np.ndarray
    offsets: np.ndarray
    softness: np.ndarray
    # (features, atoms, size). Atoms that stand still have the first row alone.
    places: np.ndarray
    # (features, atoms)
    logits: np.ndarray
    # (size,): each atom is spread evenly over a cell so wide. It is empty if they are points.
    cell: np.ndarray

    @property
    def observation_size(self) -> int:
        return len(self.center)

    @property
    def atoms(self) -> int:
        return self.logits.shape[1]

    @property
    def draws(self) -> int:
        return (self.atoms > 1 or len(self.cell) > 0) + len(self.cell)

    def features(self, observations: AnyArray) -> AnyArray:
        xp, seen = observations.__array_namespace__(), (observations - self.center) / self.scale
        distances = seen @ self.normals - self.offsets
        bent = xp.sqrt(distances * distances + self.softness * self.softness)
        return xp.concat([xp.ones((len(seen), 1), seen.dtype), seen, bent], axis=1)

    def points(self, features: AnyArray) -> AnyArray:
        """Every atom, (n, atoms, size), before it is projected into the space."""
        rows, *shape = self.places.shape
        return (features[:, :rows] @ self.places.reshape(rows, -1)).reshape(len(features), *shape)

    def probabilities(self, features: AnyArray) -> AnyArray:
        return softmax(features @ self.logits)

    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        xp, features = observations.__array_namespace__(), self.features(observations)
        if self.atoms == 1:
            chosen = self.points(features)[:, 0]
        elif len(self.places) == 1:
            chosen = xp.asarray(self.places[0])[drawn_at(self.probabilities(features), uniform[:, 0])]
        else:
            atom = drawn_at(self.probabilities(features), uniform[:, 0])
            chosen = xp.take_along_axis(self.points(features), atom[:, None, None], axis=1)[:, 0]
        return self.space.nearest(chosen + self.cell * (uniform[:, 1:] - 0.5) if len(self.cell) else chosen)

    def one(self, observation: list[float], uniform: Sequence[float]) -> np.ndarray:
        """The same as `at`, in a fifth of the time."""
        first, softness, outputs, bounds = self._folded
        features = first.dot([1.0, *observation])
        bent = features[len(observation) + 1 :]
        np.hypot(bent, softness, out=bent)
        point = outputs.dot(features)
        if uniform:
            atoms, size = self.places.shape[1:]
            logits = point[:atoms]
            rising = np.exp(logits - logits.max()).cumsum()
            atom = min(rising.searchsorted(uniform[0] * rising[-1], "right"), atoms - 1)
            point = self.places[0, atom] if len(self.places) == 1 else point[atoms + atom * size :][:size]
            if len(self.cell):
                point = point + self.cell * (np.array(uniform[1:]) - 0.5)
        return np.minimum(np.maximum(point, bounds[0]), bounds[1]) if bounds else self.space.nearest(point)

    @cached_property
    def _folded(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray] | None]:
        """One matrix before the bend, and one after it."""
        linear = np.column_stack([-self.center / self.scale, np.diag(1 / self.scale)])
        constant = np.eye(1, linear.shape[1])
        first = np.vstack([constant, linear, self.normals.T @ linear - self.offsets[:, None] * constant])
        places = np.zeros((len(first), self.places[0].size))
        places[: len(self.places)] = self.places.reshape(len(self.places), -1)
        outputs = np.hstack([self.logits, *[places] * (len(self.places) > 1)]) if self.draws else places
        bounds = (self.space.lower, self.space.upper) if isinstance(self.space, Box) else None
        return first, self.softness, np.ascontiguousarray(outputs.T), bounds


@dataclass(frozen=True, eq=False)
class TablePolicy(Policy):
    kind = "table"
    is_traceable = False

    table: StrategyTable

    @property
    def observation_size(self) -> int:
        return len(self.table.scale)

    @property
    def draws(self) -> int:
        return 0 if self.table.pure else 1

    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        return self.table.at(observations, uniform.sum(1))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.table.to_arrays("")

    @classmethod
    def from_arrays(cls, space: Space, arrays: dict[str, Any]) -> Self:
        return cls(space, StrategyTable.from_arrays(space, arrays, ""))
