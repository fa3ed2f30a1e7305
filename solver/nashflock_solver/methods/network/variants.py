"""The variants of the paper's method that a stage chooses among, and the size of its networks. Imports no JAX."""

from itertools import pairwise
from typing import Literal, NamedTuple

Smoothing = Literal["gaussian", "ball", "rademacher"]
Assignment = Literal["rotate", "random", "joint"]
Dynamic = Literal["simultaneous", "extragradient", "optimistic", "consensus", "symplectic"]

SECOND_ORDER = ("consensus", "symplectic")
TWO_PHASE = ("extragradient", *SECOND_ORDER)


class Stencil(NamedTuple):
    """The slope along z is the sum of weight * u(x + point * sigma * z), over sigma."""

    points: tuple[float, ...]
    weights: tuple[float, ...]


STENCILS = {
    "central": Stencil((1.0, -1.0), (0.5, -0.5)),
    "forward": Stencil((1.0, 0.0), (1.0, -1.0)),
    "single-point": Stencil((1.0,), (1.0,)),
}


def parameter_count(widths: tuple[int, ...]) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths))
