"""Landmarks among a player's observations. A mixture is stored at each, and interpolated between them.

Landmarks are few, so distance should count only what changes the game. If payoffs depend on two budgets through their
ratio alone, all landmarks should lie along that ratio.
"""

import numpy as np

from nashflock_solver.calibration.relevance import project_observations
from nashflock_solver.record import Record

Table = tuple[tuple[float, ...], ...]

# Stands in for the landmarks that a player with few distinct observations does not need.
_NOWHERE = 1e6
_WIDTH_IN_GAPS = 0.55


class ObservationFeatures(Record):
    """An observation o lies at `projection @ (warp(o) - center)`, where warp is log(max(o, floor)) or nothing."""

    log_floor: tuple[float, ...] | None
    center: tuple[float, ...]
    projection: Table
    landmarks: Table
    widths: tuple[float, ...]
    # The share of observations that each landmark speaks for.
    masses: tuple[float, ...]


def find_features(observations: np.ndarray, signatures: np.ndarray | None, count: int) -> ObservationFeatures:
    """`signatures` holds, for the first observations' states, the gains of one fixed list of deviations."""
    floor, warped = None, observations
    chosen = project_observations(observations, signatures)
    if (observations >= 0).all() and observations.any(0).all():
        least = np.where(observations > 0, observations, np.inf).min(0)
        logs = np.log(np.maximum(observations, least))
        on_logs = project_observations(logs, signatures)
        if (on_logs.dropped, on_logs.focus) > (chosen.dropped, 2 * chosen.focus):
            floor, warped, chosen = tuple(least), logs, on_logs
    center, projection = np.median(warped, axis=0), chosen.matrix
    places = (warped - center) @ projection.T
    landmarks = _cluster(places, count)
    gaps = np.sort(np.sqrt(_squared_distances(landmarks, landmarks)), axis=1)[:, 1:3]
    widths = _WIDTH_IN_GAPS * gaps.mean(1) if len(landmarks) > 1 else np.ones(1)
    closeness = -0.5 * _squared_distances(places, landmarks) / widths**2
    shares = np.exp(closeness - closeness.max(1, keepdims=True))
    masses = np.maximum((shares / shares.sum(1, keepdims=True)).mean(0), 0.5 / len(landmarks))
    spare = count - len(landmarks)
    return ObservationFeatures(
        log_floor=floor,
        center=tuple(center),
        projection=projection.tolist(),
        landmarks=np.pad(landmarks, ((0, spare), (0, 0)), constant_values=_NOWHERE).tolist(),
        widths=tuple(np.pad(widths, (0, spare), constant_values=1)),
        masses=tuple(np.pad(masses, (0, spare), constant_values=1)),
    )


def _squared_distances(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.maximum((rows**2).sum(1)[:, None] + (columns**2).sum(1) - 2 * rows @ columns.T, 0)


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
