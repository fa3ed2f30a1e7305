"""A first-price auction as a simulator whose plays take time, for the cluster's benchmarks."""

import os
import time

import numpy as np

import nashflock as nf


def auction(wait: float = 0.0, work: float = 0.0) -> nf.BlackBoxGame:
    """Each play waits for so many seconds, and computes for so many. NASHFLOCK_SLOWNESS multiplies the wait."""
    wait *= float(os.environ.get("NASHFLOCK_SLOWNESS", "1"))

    def payoffs(values: np.ndarray, actions: list[np.ndarray]) -> np.ndarray:
        time.sleep(wait * len(values))
        until = time.thread_time() + work * len(values)
        while time.thread_time() < until:
            pass
        bids = np.concatenate(actions, axis=1)
        wins = bids == bids.max(axis=1, keepdims=True)
        return wins / wins.sum(axis=1, keepdims=True) * (values - bids)

    return nf.BlackBoxGame(
        actions=[nf.Box(0, 1), nf.Box(0, 1)],
        payoffs=payoffs,
        sample_state=lambda rng, n: rng.random((n, 2)),
        observe=lambda values, player: values[:, player : player + 1],
        batched=True,
    )
