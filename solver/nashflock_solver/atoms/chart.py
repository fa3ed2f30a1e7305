"""Landmarks among a player's observations. A mixture is stored at each, and interpolated between them.

Landmarks are few, so distance should count only what changes the game. If payoffs depend on two budgets through their
ratio alone, all landmarks should lie along that ratio. Plays with like payoffs show which directions those are.
"""

import numpy as np

from nashflock_solver.frame import Record

Table = tuple[tuple[float, ...], ...]

# Stands in for the landmarks that a player with few distinct observations does not need.
_NOWHERE = 1e6
_WIDTH_IN_GAPS = 0.55


class Chart(Record):
    """An observation o lies at `projection @ (warp(o) - center)`, where warp is log(max(o, floor)) or nothing."""

    log_floor: tuple[float, ...] | None
    center: tuple[float, ...]
    projection: Table
    landmarks: Table
    widths: tuple[float, ...]
    # The share of observations that each landmark speaks for.
    masses: tuple[float, ...]


def draw_chart(observations: np.ndarray, signatures: np.ndarray | None, count: int) -> Chart:
    """`signatures` holds, for each observation's state, the payoffs of one fixed list of plays."""
    floor, warped = None, observations
    projection, focus = _projection(observations, signatures)
    if (observations >= 0).all() and observations.any(0).all():
        least = np.where(observations > 0, observations, np.inf).min(0)
        logs = np.log(np.maximum(observations, least))
        log_projection, log_focus = _projection(logs, signatures)
        if log_focus > 2 * focus:
            floor, warped, projection = tuple(least), logs, log_projection
    center = np.median(warped, axis=0)
    places = (warped - center) @ projection.T
    landmarks = _cluster(places, count)
    gaps = np.sort(np.sqrt(_squared_distances(landmarks, landmarks)), axis=1)[:, 1:3]
    widths = _WIDTH_IN_GAPS * gaps.mean(1) if len(landmarks) > 1 else np.ones(1)
    closeness = -0.5 * _squared_distances(places, landmarks) / widths**2
    shares = np.exp(closeness - closeness.max(1, keepdims=True))
    masses = np.maximum((shares / shares.sum(1, keepdims=True)).mean(0), 0.5 / len(landmarks))
    spare = count - len(landmarks)
    return Chart(
        log_floor=floor,
        center=tuple(center),
        projection=projection.tolist(),
        landmarks=np.pad(landmarks, ((0, spare), (0, 0)), constant_values=_NOWHERE).tolist(),
        widths=tuple(np.pad(widths, (0, spare), constant_values=1)),
        masses=tuple(np.pad(masses, (0, spare), constant_values=1)),
    )


def _squared_distances(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.maximum((rows**2).sum(1)[:, None] + (columns**2).sum(1) - 2 * rows @ columns.T, 0)


def _projection(observations: np.ndarray, signatures: np.ndarray | None) -> tuple[np.ndarray, float]:
    """Whitens, then shrinks the directions in which states with like payoffs differ. Also says by how much."""
    size = observations.shape[1]
    scale = np.where(np.ptp(observations, axis=0) > 0, observations.std(0), np.inf)
    if size == 1 or signatures is None:
        return np.diag(1 / scale), 1.0
    standard = (observations - observations.mean(0)) / scale
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    whitening = (axes[:, variances > 1e-6] / np.sqrt(variances[variances > 1e-6])).T
    white = standard[: len(signatures)] @ whitening.T
    apart = _squared_distances(signatures, signatures) + np.diag(np.full(len(signatures), np.inf))
    offsets = white - white[apart.argmin(1)]
    offsets = offsets[np.abs(offsets).sum(1) > 0]
    if len(offsets) < 16 * size:
        return np.diag(1 / scale), 1.0
    # Tyler's estimator of their shape, which a minority of poor matches does not move.
    shape = identity = np.eye(len(whitening))
    for _ in range(20):
        unit = offsets / np.sqrt((offsets @ np.linalg.inv(shape) * offsets).sum(1, keepdims=True))
        shape = unit.T @ unit / (unit**2).sum() + 1e-6 * identity
    spreads, directions = np.linalg.eigh(shape)
    projection = (directions * spreads[0] / spreads).T @ whitening / scale
    return np.pad(projection, ((0, size - len(projection)), (0, 0))), float(spreads.mean() / spreads[0])


def _cluster(places: np.ndarray, count: int) -> np.ndarray:
    """Lloyd's algorithm, from even quantiles of the first coordinate."""
    distinct = np.unique(places, axis=0)
    if len(distinct) <= count:
        return distinct
    landmarks = distinct[((np.arange(count) + 0.5) / count * len(distinct)).astype(int)]
    for _ in range(20):
        members = np.eye(count)[_squared_distances(places, landmarks).argmin(1)]
        sizes = members.sum(0)[:, None]
        landmarks = np.where(sizes > 0, members.T @ places / np.maximum(sizes, 1), landmarks)
    return landmarks
