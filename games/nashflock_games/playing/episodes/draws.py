"""The uniform numbers by which a policy mixes. They follow from the episode's seed, the agent and its turn.

So a replay that changes one action leaves every other draw as it was. Each function takes Python's whole numbers, or
arrays of uint32.
"""

from typing import Any

import numpy as np

_MASK = 2**32 - 1


def _stirred(word: Any) -> Any:
    """The finaliser of MurmurHash3."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        word ^= word >> shift
        word = (word * factor) & _MASK if isinstance(word, int) else word * np.uint32(factor)
    return word ^ (word >> 16)


def stream(low: Any, high: Any, agent: int, turn: Any) -> Any:
    """From the two halves of a seed."""
    return _stirred(_stirred(low ^ _stirred(high ^ agent)) ^ turn)


def uniform(stream: Any, index: Any) -> Any:
    return ((_stirred(stream ^ ((index + 1) << 20)) >> 9) + 0.5) / 2**23
