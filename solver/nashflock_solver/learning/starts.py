"""The policies that learning starts from: a guess, an imitation of given decisions, or a change to other policies."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.stats import qmc

from nashflock_games.policies import FeaturePolicy, UniformPolicy
from nashflock_games.spaces import Bounds, Space
from nashflock_solver.learning.fitting import constant_policy, fitted, listed_actions, listed_numbers

# One atom for each discrete choice; a few that climb apart, and so search afar and can jump; or a histogram.
Family = Literal["pure", "atoms", "cells"]

_ATOMS, _MOST_ATOMS = 3, 48
_CELLS_ON_A_LINE, _MOST_CELLS = 32, 96
_LEAST_ODDS = 1e-3
_ROWS = 512


def window_of(space: Space, seen: np.ndarray, actions: np.ndarray | None = None) -> Bounds:
    """Up to twice the size of `actions` that are thought to be good. An infinite bound follows the observations."""
    blind = UniformPolicy.over(space, max(2 * abs(seen).max(initial=0), 1.0))
    if actions is None:
        return blind.low, blind.high
    size = abs(actions - space.anchor).max(0)
    low, high = space.window(2 * size)
    tells = space.scalable & (size > 1e-6 * (blind.high - blind.low))
    return np.where(tells, low, blind.low), np.where(tells, high, blind.high)


def first_policy(
    space: Space, seen: np.ndarray, window: Bounds, family: Family, rng: np.random.Generator
) -> FeaturePolicy:
    choices, lines = listed_actions(space, window), ~listed_numbers(space)
    if family == "pure" or not lines.any():
        return constant_policy(space, seen, choices, rng)
    dimensions = space.dimensions - int((~lines).sum())
    if family == "atoms":
        count = min(_ATOMS, max(_MOST_ATOMS // len(choices), 2))
        strata = rng.permuted(np.tile(np.arange(count), (space.dimensions, 1)), axis=1).T
        points, cell = (strata + 0.25 + rng.random(strata.shape) / 2) / count, None
    else:
        most = max(min(_CELLS_ON_A_LINE * dimensions**2, _MOST_CELLS // len(choices)), 2)
        side = int(most ** (1 / dimensions) + 1e-9)
        if side < 3 or not space.separable:
            points, side = qmc.Halton(space.dimensions, rng=rng).random(most), most ** (1 / dimensions)
        else:
            points = np.full((side**dimensions, space.dimensions), 0.5)
            points[:, lines] = (np.transpose(np.unravel_index(range(len(points)), [side] * dimensions)) + 0.5) / side
        cell = lines * (window[1] - window[0]) / side
    low, high = space.coordinate_range(*window)
    spread = space.from_coordinates(low + (high - low) * points)
    return constant_policy(space, seen, np.where(lines, spread, choices[:, None]).reshape(-1, space.size), rng, cell)


def imitation(space: Space, seen: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> FeaturePolicy:
    """It mixes over discrete choices as the decisions do, and takes their mean in any other number."""
    choices, listed = listed_actions(space, window_of(space, seen, actions)), listed_numbers(space)
    policy = constant_policy(space, seen, choices, rng)
    chosen = np.eye(len(choices))[abs(actions[:, None, listed] - choices[:, listed]).sum(2).argmin(1)]
    points, distinct = actions[:, None].repeat(len(choices), 1), len(np.unique(seen, axis=0))
    # A few decisions are met exactly, as they may lie on the edge of a cliff. Many may be noisy, and are smoothed.
    damping = 1e-10 if distinct <= len(policy.logits) // 2 else 1e-3 / len(seen)
    each = [fitted(policy, seen, points, weights=own + 1e-3, damping=damping).places for own in chosen.T]
    policy = replace(policy, places=np.stack([own[:, atom] for atom, own in enumerate(each)], axis=1))
    odds = policy.features(seen) @ fitted(policy, seen, None, chosen, damping=damping).logits
    return fitted(policy, seen, None, np.log(np.maximum(odds, _LEAST_ODDS)), damping=damping)


def blend(
    policies: tuple[FeaturePolicy, FeaturePolicy], seen: tuple[np.ndarray, np.ndarray], rng: np.random.Generator
) -> FeaturePolicy:
    """The atoms of both. Each policy is the likelier at observations like those that it has `seen`."""
    first, both = policies[0], np.concatenate([np.resize(own, (_ROWS, own.shape[1])) for own in seen])
    if listed_numbers(first.space).all() or len(first.cell):
        done = [
            own.at(rows, rng.random((_ROWS, own.draws))) for own, rows in zip(policies, np.split(both, 2), strict=True)
        ]
        return imitation(first.space, both, np.concatenate(done), rng)
    features = [own.features(both) for own in policies]
    points = np.hstack([own.points(rows) for own, rows in zip(policies, features, strict=True)])
    policy = constant_policy(first.space, both, np.concatenate([own.places[0] for own in policies]), rng)
    whose = policy.features(both) @ fitted(policy, both, None, np.eye(2).repeat(_ROWS, 0), damping=1e-5).logits
    odds = [
        own.probabilities(rows) * share[:, None] for own, rows, share in zip(policies, features, whose.T, strict=True)
    ]
    return fitted(policy, both, points, np.log(np.maximum(np.hstack(odds), _LEAST_ODDS)))


def greedy(policy: FeaturePolicy) -> FeaturePolicy:
    """Its likeliest atom alone."""
    return replace(policy, logits=policy.logits * 1e4)


def softened(policy: FeaturePolicy, seen: np.ndarray) -> FeaturePolicy:
    """It keeps its preferences, but can learn others."""
    spread = np.ptp(policy.features(seen) @ policy.logits, axis=1).mean()
    return replace(policy, logits=policy.logits / max(spread / -np.log(_LEAST_ODDS), 1))


def scaled(policy: FeaturePolicy, factor: float, rng: np.random.Generator) -> FeaturePolicy:
    """Every action's distance from the anchor is multiplied. Numbers that have no scale go as far towards chance."""
    space, places, share = policy.space, policy.places.copy(), min(abs(factor - 1), 1)
    free = ~listed_numbers(space) & ~space.scalable
    places[..., space.scalable] *= factor
    places[0][:, space.scalable] += (1 - factor) * space.anchor[space.scalable]
    places[..., free] *= 1 - share
    places[0][:, free] += share * space.sample(rng, policy.atoms, space.window(np.ones(space.size)))[:, free]
    at_random = share == 1 and listed_numbers(space).any()
    return replace(policy, places=places, logits=policy.logits * (not at_random))
