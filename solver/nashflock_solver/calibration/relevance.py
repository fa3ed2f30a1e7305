"""Which directions of an observation a best response can depend on.

A state's signature says what each of a fixed list of deviations gains in it. States with equal signatures pose the
same game to every player. So a direction can be dropped if, and only if, moving along it keeps the signature.
"""

from typing import NamedTuple

import numpy as np

# The share of the signatures' variance that the dropped directions may explain, sampling error included.
_NEGLIGIBLE = 0.03
_NEIGHBOURS = 8
_LEAST_MATCHES_PER_NUMBER = 16


class Projection(NamedTuple):
    matrix: np.ndarray
    dropped: int = 0
    # How many times more the dropped directions vary than the kept ones, among states with like signatures.
    focus: float = 1.0


def squared_distances(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist  # Slow to import, and reading stored features does not need it.

    return cdist(rows, columns, "sqeuclidean")


def project_observations(observations: np.ndarray, signatures: np.ndarray | None) -> Projection:
    """Whitens, and shrinks the directions that are shown not to matter. `signatures` are of the first states."""
    size = observations.shape[1]
    scale = np.where(np.ptp(observations, axis=0) > 0, observations.std(0), np.inf)
    if size == 1 or not np.isfinite(scale).any():
        return Projection(np.diag(1 / scale))
    standard = (observations - observations.mean(0)) / scale
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    variances, axes = variances[variances > 1e-6], axes[:, variances > 1e-6]
    whitening = (axes / np.sqrt(variances)).T
    whole = Projection(axes @ whitening / scale)
    if signatures is None:
        return whole
    white = standard[: len(signatures)] @ whitening.T
    apart = squared_distances(signatures, signatures)
    offsets = white - white[(apart + np.diag(np.full(len(apart), np.inf))).argmin(1)]
    offsets = offsets[np.abs(offsets).sum(1) > 0]
    if len(offsets) < _LEAST_MATCHES_PER_NUMBER * size:
        return whole
    spreads, directions = _shape(offsets)
    places = white @ directions
    for kept in range(1, len(spreads)):
        if _explained(places[:, :kept], places[:, kept:], apart) < _NEGLIGIBLE * apart.mean():
            weights = np.where(np.arange(len(spreads)) < kept, 1, spreads[kept - 1] / spreads)
            matrix = np.pad((directions * weights).T @ whitening / scale, ((0, size - len(spreads)), (0, 0)))
            return Projection(matrix, len(spreads) - kept, float(spreads[kept] / spreads[kept - 1]))
    return whole


def _shape(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spreads and their directions, narrowest first, by Tyler's estimator, which a few poor matches do not move."""
    shape = identity = np.eye(offsets.shape[1])
    for _ in range(20):
        unit = offsets / np.sqrt((offsets @ np.linalg.inv(shape) * offsets).sum(1, keepdims=True))
        shape = unit.T @ unit / (unit**2).sum() + 1e-6 * identity
    return np.linalg.eigh(shape)


def _explained(kept: np.ndarray, dropped: np.ndarray, apart: np.ndarray) -> float:
    """A high estimate of how much more two signatures differ for lying far apart in a dropped direction.

    Each state is compared with its neighbours in the kept directions. What the player cannot see makes the near ones
    and the far ones differ alike, and cancels.
    """
    rows = np.arange(len(kept))[:, None]
    distances = squared_distances(kept, kept) + np.diag(np.full(len(kept), np.inf))
    neighbours = distances.argsort(1, kind="stable")[:, :_NEIGHBOURS]
    total = 0.0
    for along in dropped.T:
        ordered = apart[rows, neighbours[rows, np.abs(along[neighbours] - along[:, None]).argsort(1, kind="stable")]]
        excess = ordered[:, _NEIGHBOURS // 2 :].mean(1) - ordered[:, : _NEIGHBOURS // 4].mean(1)
        total = max(total, excess.mean() + 2 * excess.std() / len(excess) ** 0.5)
    return total
