"""Black boxes on which `auto` ends in replies. Stored runs hold a hash of this file, so it must not change."""

import time
from pathlib import Path

import numpy as np

import nashflock as nf

RESERVE = 0.5


def plays_made(folder) -> int:
    """By all processes, in the games that were given this folder."""
    tally = Path(folder, "plays")
    return tally.stat().st_size if tally.exists() else 0


def _game(spaces, payoffs, folder, wait, **declared):
    def counted(state, actions):
        paid = payoffs(state, np.concatenate(actions))
        if wait:
            time.sleep(wait)
        if folder:
            with Path(folder, "plays").open("ab") as tally:
                tally.write(b".")
        return paid

    return nf.BlackBoxGame(spaces, counted, **declared)


def _shares(bids):
    return (best := bids == bids.max()) / best.sum()


def all_pay(folder: str = "", wait: float = 0.0):
    """Newton's method gives up on its jumps, and then the surrogate on a ripple that only the rivals' bids move."""

    def payoffs(_, bids):
        return _shares(bids) - bids + np.sin(999 * (bids.sum() - bids)) / 4

    return _game([nf.Box(0, 1)] * 4, payoffs, folder, wait, symmetric=True)


def reserve(folder: str = "", wait: float = 0.0):
    """Two bidders, and the first price."""
    return _game(
        [nf.Box(0, 1)] * 2,
        lambda values, bids: _shares(bids) * (bids >= RESERVE) * (values - bids),
        folder,
        wait,
        sample_state=lambda rng: rng.random(2),
        observe=lambda values, player: [values[player]],
        symmetric=True,
    )


def pairwise(folder: str = "", wait: float = 0.0):
    """Twelve unlike players, whose best replies go round. The finite solver gives up on them."""
    stakes = np.random.default_rng(0).normal(size=(12, 12, 6, 6)) * (1 - np.eye(12))[..., None, None]
    stakes -= stakes.transpose(1, 0, 3, 2)
    seats = np.arange(12)

    def payoffs(_, picks):
        return stakes[seats[:, None], seats, picks.astype(int)[:, None], picks.astype(int)].sum(1)

    return _game([nf.Discrete(6)] * 12, payoffs, folder, wait)
