"""The black boxes of the stopped runs in tests/folder. Those hold a hash of this file, so it must not change."""

import numpy as np

import nashflock as nf

# The size of each call to any game here.
calls = []

PRIZES = np.array([1.0, 2.0])
# By the inspector's action, the worker's, and who is paid.
INSPECTION = np.array([[[1.0, 0.5], [-1.0, 1.0]], [[0.5, 0.5], [0.0, -1.0]]])


def _tullock(_, actions):
    calls.append(1)
    efforts = np.concatenate(actions)
    return PRIZES * (efforts + 0.01) / (efforts + 0.01).sum() - efforts


def _all_pay(_, actions):
    bids = np.hstack(actions)
    calls.append(len(bids))
    return (1 + np.sign(bids - bids[:, ::-1])) / 2 - bids


def _inspection(noise, actions):
    calls.append(1)
    return INSPECTION[int(actions[0][0]), int(actions[1][0])] + noise


tullock = nf.BlackBoxGame([nf.Box(0, 1)] * 2, _tullock)
all_pay = nf.BlackBoxGame([nf.Box(0, 2)] * 2, _all_pay, batched=True)
inspection = nf.BlackBoxGame([nf.Discrete(2)] * 2, _inspection, sample_state=lambda rng: rng.normal(0, 0.2, 2))
