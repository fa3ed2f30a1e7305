"""Makes feature policies: draws their features where play goes, and fits them to other policies by least squares."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from nashflock_games.policies import FeaturePolicy
from nashflock_games.spaces import Bounds, Space

# Discrete numbers get an atom for each combination of values, up to so many. Any others are rounded lines.
_MOST_CHOICES = 48
# By the size of an observation.
_PLANES = (0, 24, 64, 96, 128)
_SOFTEST = 1.0
_EXACT = 1e-8
_RARE = 0.003


def listed_numbers(space: Space) -> np.ndarray:
    """Which numbers of an action are chosen by their log-odds, and not moved along a line."""
    counts, listed = np.full(space.size, np.inf), np.zeros(space.size, bool)
    counts[space.discrete] = space.counts[space.counts > 0]
    order = np.argsort(counts, kind="stable")
    listed[order] = np.cumsum(np.log(counts[order])) <= np.log(_MOST_CHOICES + 0.5)
    return listed


def listed_actions(space: Space, window: Bounds) -> np.ndarray:
    """One action for each combination of the listed numbers' values. Its other numbers are in the window's middle."""
    listed, counts = listed_numbers(space), space.counts
    coordinates = np.flatnonzero(counts)[listed[space.discrete]]
    points = np.full((int(counts[coordinates].prod()), space.dimensions), 0.5)
    if len(coordinates):
        points[:, coordinates] = (
            np.transpose(np.unravel_index(range(len(points)), counts[coordinates])) + 0.5
        ) / counts[coordinates]
    return np.where(listed, space.from_coordinates(points), space.nearest((window[0] + window[1]) / 2))


def constant_policy(
    space: Space, seen: np.ndarray, actions: np.ndarray, rng: np.random.Generator, cell: np.ndarray | None = None
) -> FeaturePolicy:
    """An even mixture of the `actions`, with features for observations like those `seen`. Cells stand still."""
    size, varies = seen.shape[1], np.ptp(seen, axis=0) > 1e-6 * abs(seen).max(0)
    center, scale = seen.mean(0), np.where(varies, seen.std(0), np.maximum(abs(seen).max(0), 1.0))
    planes = _PLANES[min(size, len(_PLANES) - 1)]
    # Most planes involve one or two numbers, as the thresholds of a market do.
    involved = rng.random((size, planes)) * varies[:, None] + varies[:, None]
    counts = np.where(rng.random(planes) < 0.3, size, rng.integers(1, 3, planes))
    normals = rng.normal(size=(size, planes)) * ((-involved).argsort(0).argsort(0) < counts)
    normals /= np.linalg.norm(normals, axis=0)
    through = (seen[rng.integers(len(seen), size=planes)] - center) / scale
    offsets, softness = (
        (through * normals.T).sum(1),
        np.exp(rng.uniform(np.log(_SOFTEST / 20), np.log(_SOFTEST), planes)),
    )
    features = 1 + size + planes
    places = np.zeros((1 if cell is not None or listed_numbers(space).all() else features, *actions.shape))
    places[0] = actions
    logits, cell = np.zeros((features, len(actions))), np.zeros(0) if cell is None else cell
    return FeaturePolicy(space, center, scale, normals, offsets, softness, places, logits, cell)


def gram(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (features.T * (weights / weights.sum())) @ features


def bends(policy: FeaturePolicy, weights: np.ndarray) -> np.ndarray:
    """What ridge regression with a damping of 1 draws the `weights` (features, ...) back by."""
    drawn = weights * len(policy.offsets)
    drawn[: len(weights) - len(policy.offsets)] = 0
    return drawn


def solved(
    policy: FeaturePolicy, gram: np.ndarray, moments: np.ndarray, damping: float, straight: float = 0
) -> np.ndarray:
    """Ridge regression from its moments, (features, ...). `damping` is for the bends, and `straight` for the slopes."""
    planes = len(policy.offsets)
    ridge = np.append(np.full(len(gram) - planes, max(min(damping, 1e-4), straight)), np.full(planes, damping * planes))
    ridge[0] = 0
    factor = cho_factor(gram + np.diag(ridge + _EXACT * (gram.diagonal() + 1e-3)), check_finite=False)
    return cho_solve(factor, moments.reshape(len(moments), -1), check_finite=False).reshape(moments.shape)


def fitted(
    policy: FeaturePolicy,
    seen: np.ndarray,
    points: np.ndarray | None,
    logits: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    damping: float = _EXACT,
) -> FeaturePolicy:
    """With its atoms at the `points` (n, atoms, size) and with the `logits` (n, atoms), as nearly as it can be."""
    features, weights = policy.features(seen), np.ones(len(seen)) if weights is None else weights
    products, weighted = gram(features, weights), features.T * (weights / weights.sum())
    if points is not None and len(policy.places) == len(policy.logits) and not len(policy.cell):
        places = solved(policy, products, np.tensordot(weighted, points, 1), damping)
        listed = listed_numbers(policy.space)
        places[..., listed] = policy.places[..., listed]
        policy = replace(policy, places=places)
    return policy if logits is None else replace(policy, logits=solved(policy, products, weighted @ logits, damping))


def with_odds(policy: FeaturePolicy, seen: np.ndarray, odds: np.ndarray) -> FeaturePolicy:
    """With the probabilities (n, atoms), as nearly as it can be. An atom is fitted best where it is played."""
    features, logits = policy.features(seen), np.log(odds + _RARE / policy.atoms)
    weights = odds + 10 * _RARE / policy.atoms
    each = [
        solved(policy, gram(features, own), features.T @ (own * target) / own.sum(), 1e-5)
        for own, target in zip(weights.T, logits.T, strict=True)
    ]
    return replace(policy, logits=np.column_stack(each))


def redrawn(policy: FeaturePolicy, seen: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> FeaturePolicy:
    """Nearly the same policy, on features that suit what is `seen` now."""
    features = policy.features(seen)
    fresh = constant_policy(policy.space, seen, policy.places[0], rng, policy.cell if len(policy.cell) else None)
    return fitted(fresh, seen, policy.points(features), features @ policy.logits, weights)
