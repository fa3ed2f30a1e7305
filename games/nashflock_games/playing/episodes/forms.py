"""Brings policies into a few shapes, and their numbers into one vector, so that a JAX game is seldom compiled again."""

import math
import weakref
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.policies import FeaturePolicy, Policy
from nashflock_games.spaces import Space

# Atoms that move are padded to so many, or to twice or four times as many and so on.
_ATOMS = 6
_NEVER = -1e30

_known: weakref.WeakKeyDictionary[Policy, dict[bool, tuple[Hashable, np.ndarray]]] = weakref.WeakKeyDictionary()


class _Form(NamedTuple):
    kind: type[Policy]
    space: Space
    shapes: tuple[tuple[str, tuple[int, ...]], ...]


def flattened(policies: Sequence[Policy]) -> tuple[tuple[Hashable, ...], np.ndarray]:
    """What compiled code depends on, and the numbers that it takes. A policy that is not traceable is its own form."""
    pads = any(
        _has_moving_atoms(policy) and policy.atoms > 1 for policy in policies if isinstance(policy, FeaturePolicy)
    )
    found = [_flat(policy, pads) if policy.is_traceable else (policy, np.zeros(0)) for policy in policies]
    return tuple(form for form, _ in found), np.concatenate([np.zeros(0), *(numbers for _, numbers in found)])


def unflattened(forms: Sequence[Any], numbers: Any) -> list[Policy]:
    policies, start = [], 0
    for form in forms:
        arrays = {}
        for name, shape in () if isinstance(form, Policy) else form.shapes:
            arrays[name] = numbers[start : (start := start + math.prod(shape))].reshape(shape)
        policies.append(form if isinstance(form, Policy) else form.kind.from_arrays(form.space, arrays))
    return policies


def _has_moving_atoms(policy: FeaturePolicy) -> bool:
    return not (len(policy.cell) or policy.space.finite)


def _flat(policy: Policy, pads: bool) -> tuple[Hashable, np.ndarray]:
    known = _known.setdefault(policy, {})
    if pads not in known:
        padded = _padded(policy) if pads and isinstance(policy, FeaturePolicy) and _has_moving_atoms(policy) else policy
        arrays = padded.to_arrays()
        form = _Form(type(policy), policy.space, tuple((name, array.shape) for name, array in arrays.items()))
        known[pads] = form, np.concatenate([array.ravel() for array in arrays.values()])
    return known[pads]


def _padded(policy: FeaturePolicy) -> FeaturePolicy:
    """The atoms that are added are never played."""
    more = _ATOMS * 2 ** max(math.ceil(math.log2(policy.atoms / _ATOMS)), 0) - policy.atoms
    logits = np.pad(policy.logits, ((0, 0), (more, 0)))
    logits[0, :more] = _NEVER
    return replace(policy, places=np.pad(policy.places, ((0, 0), (more, 0), (0, 0))), logits=logits)
