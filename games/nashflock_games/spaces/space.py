"""What every action space promises."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

# The least and the greatest value of each coordinate.
Bounds = tuple[np.ndarray, np.ndarray]
# A NumPy array or a JAX one, which may be traced.
AnyArray = Any


def is_count(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 1


class Space(ABC):
    """One player's actions. A space projects, samples, perturbs and covers itself, so no caller tests its type.

    A space is immutable and hashable, and equals any that holds the same actions in the same shape. Actions are flat,
    along the last axis. A `window` is a finite part of the bounds, and is the whole of them in a number that is not
    `scalable`. No method changes its arguments or draws from anything but the `rng` that it is given.
    """

    # Whether a number of an action can change alone.
    separable: ClassVar[bool]

    if TYPE_CHECKING:
        # A subclass may make these dataclass fields, which would take a real property for their default.
        @property
        def shape(self) -> tuple[int, ...]: ...

        @property
        def size(self) -> int: ...

    @property
    @abstractmethod
    def lower(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def upper(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def dimensions(self) -> int:
        """How many numbers can be chosen freely."""

    @property
    def counts(self) -> np.ndarray:
        """For each free coordinate, how many values it can take; 0 if it is continuous."""
        return np.zeros(self.dimensions, int)

    @property
    def discrete(self) -> np.ndarray:
        """Which numbers of an action take a few values only."""
        return np.zeros(self.size, bool)

    @property
    def scalable(self) -> np.ndarray:
        """Which numbers may be anything between their bounds, and so have a unit of their own."""
        return self.separable & ~self.discrete

    @property
    def finite(self) -> bool:
        return bool(self.discrete.all())

    @property
    def choices(self) -> int:
        """The combinations of the discrete numbers' values."""
        return math.prod(count for count in self.counts.tolist() if count)

    @property
    def continuous_dimensions(self) -> int:
        return int((self.counts == 0).sum())

    @property
    def leaves_a_choice(self) -> bool:
        return not self.finite or self.choices > 1

    @property
    def number_names(self) -> tuple[str, ...]:
        """One for each number, if the space itself names them."""
        return ()

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def anchor(self) -> np.ndarray:
        """The point between the bounds that is nearest to zero. An action's size is its distance from there."""
        return np.clip(0.0, self.lower, self.upper)

    @property
    def form(self) -> Hashable:
        """Equal for spaces that differ in their bounds alone."""
        return type(self), self.size

    @abstractmethod
    def window(self, reach: np.ndarray) -> Bounds:
        """The window that holds the actions within `reach` of the anchor."""

    def within(self, window: Bounds) -> "Space":
        """The actions in the window."""
        return self

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    # Projecting.

    def snapped(self, actions: AnyArray) -> AnyArray:
        """With each discrete number at its nearest value. The actions may be traced."""
        return actions

    @abstractmethod
    def contains(self, actions: np.ndarray) -> bool:
        """Whether all of the actions (n, size) can be played as they are."""

    @abstractmethod
    def tidy(self, actions: np.ndarray) -> np.ndarray:
        """A float64 copy of flat actions, rid of the rounding by which float32 may leave the space."""

    @abstractmethod
    def project(self, points: np.ndarray) -> np.ndarray:
        """An action near each point, however far outside it is."""

    @property
    @abstractmethod
    def projection_bounds(self) -> np.ndarray:
        """The (2, size) numbers that `project_with` needs."""

    @abstractmethod
    def project_with(self, bounds: AnyArray, point: AnyArray) -> AnyArray:
        """Projects one point into any space of this `form`, given its `projection_bounds`. Both may be traced."""

    @abstractmethod
    def nearest(self, points: AnyArray) -> AnyArray:
        """The Euclidean projection of points (..., size), which may be traced."""

    @abstractmethod
    def inner_bounds(self, hair: float) -> Bounds:
        """The bounds of the actions that are at least a hair from every edge."""

    @abstractmethod
    def held_between(self, actions: AnyArray, bounds: Bounds) -> AnyArray:
        """The actions moved to within some `inner_bounds`. With no hair, this only undoes rounding."""

    # Sampling.

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int, window: Bounds) -> np.ndarray:
        """Uniform actions (n, size)."""

    @abstractmethod
    def sample_corners(self, rng: np.random.Generator, n: int, window: Bounds, first: np.ndarray) -> np.ndarray:
        """Random corners (n, size), after one for each of `first`: the highest if it is true, or else the lowest."""

    # Perturbing.

    @abstractmethod
    def tangent(self, steps: np.ndarray) -> np.ndarray:
        """The part of each step that stays in the space's plane."""

    @abstractmethod
    def balanced(self, steps: np.ndarray, payer: np.ndarray) -> np.ndarray:
        """Steps kept in the space's plane by changing only the coordinate that `payer` marks in each."""

    # Covering.

    @abstractmethod
    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> Bounds:
        """A box of free coordinates that covers the actions between two bounds."""

    @abstractmethod
    def from_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Free coordinates (..., dimensions) to actions (..., size). Evenly spread points stay so."""

    def from_choice(self, choice: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Actions from the index of one of the `choices` (...), and the continuous coordinates (..., their number)."""
        if not (counts := self.counts).any():
            return self.from_coordinates(points)
        coordinates = np.empty((*np.broadcast_shapes(choice.shape, points.shape[:-1]), len(counts)))
        coordinates[..., counts == 0] = points
        places = np.stack(np.unravel_index(choice, counts[counts > 0].tolist()), axis=-1)
        coordinates[..., counts > 0] = (places + 0.5) / counts[counts > 0]
        return self.from_coordinates(coordinates)

    def choice_of(self, actions: np.ndarray) -> np.ndarray:
        """The index among the `choices` of each action (n, size)."""
        counts = self.counts[self.counts > 0]
        scaled = self.to_scaled(actions, (np.zeros(self.size), np.ones(self.size)))[:, self.discrete]
        return (scaled * counts).astype(int) @ (self.choices // np.cumprod(counts))

    def all_actions(self) -> np.ndarray:
        """Of a `finite` space, in the order of its `choices`."""
        return self.from_choice(np.arange(self.choices), np.zeros(0))

    @abstractmethod
    def spread(self, uniform: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Spreads points (..., dimensions) of the unit cube evenly over a part that holds all from `low` to `high`."""

    @abstractmethod
    def extremes(self, window: Bounds) -> np.ndarray:
        """A few corners, among which every coordinate takes its least and its greatest value."""

    @abstractmethod
    def grid_resolution(self, most: int) -> int:
        """The finest useful resolution whose grid has at most `most` points, or else the coarsest."""

    @abstractmethod
    def grid_size(self, resolution: int) -> int: ...

    @abstractmethod
    def grid(self, resolution: int, window: Bounds) -> np.ndarray:
        """Evenly spaced actions (grid size, size), the corners among them."""

    # For traced training. Points are scaled so that the window, which starts at `low` and is `width` wide, is [0, 1]
    # in every coordinate. They are float32, with coordinates on the first axis so that the long axes vectorise.

    @abstractmethod
    def spread_scaled(self, uniform: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        """Spreads points of the unit cube evenly over the window, and a few of them over the space around it."""

    @abstractmethod
    def project_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        """A nearby point of the space, which may be wider than the window."""

    @abstractmethod
    def from_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        """The nearby actions in the game's units, with coordinates still on the first axis."""

    def to_scaled(self, actions: np.ndarray, window: Bounds) -> np.ndarray:
        """The points (..., size) that stand for actions of that shape."""
        width = np.subtract(window[1], window[0])
        return (actions - window[0]) / np.where(width > 0, width, 1)
