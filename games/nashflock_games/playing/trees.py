"""The parts of a state, in JAX's order, without importing JAX for a game that has no use for it."""

import sys
from collections import OrderedDict
from typing import Any

import numpy as np

_PLAIN = (np.ndarray, np.generic, float, int, str)


def leaves(tree: Any) -> list[Any]:
    if isinstance(tree, _PLAIN):
        return [tree]
    if jax := sys.modules.get("jax"):
        return jax.tree.leaves(tree)
    if type(tree).__module__ in ("builtins", "collections") and isinstance(tree, dict):
        tree = [tree[key] for key in (tree if isinstance(tree, OrderedDict) else sorted(tree))]
    if type(tree) in (list, tuple) or (isinstance(tree, tuple) and hasattr(tree, "_fields")):
        return [leaf for branch in tree for leaf in leaves(branch)]
    return [] if tree is None else [tree]
