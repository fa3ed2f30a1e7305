"""Tells a kink or a fine from the smooth payoff around it, by nine plays on one state along a short line."""

from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Space

# Shares of the action's own size.
_STEP = 1 / 32
LINE = _STEP * np.array([0, -4, -3, -2, -1, 1, 2, 3, 4])
# Neighbouring second differences that agree to within this share hold no kink.
_AGREEMENT = 0.25
# Between fines, this multiple of the smooth part's loss over a whole step stands for what is at stake.
_SMOOTH_STAKES = 2
# Acting less breaks no cap, so that side holds no fine if the other is so many times as steep.
_ONE_SIDED = 10
# What rounding may leave in a second difference, as a share of the payoffs.
_SINGLE, _DOUBLE = 2.0**-21, 2.0**-47


class Kink(NamedTuple):
    """In payoffs for a step of the action's own size."""

    # Half of the change in slope that curvature does not explain; 0 on a smooth peak.
    slope: float = 0.0
    # The most that is at stake apart from fines.
    stake: float = np.inf


def line_through(space: Space, actions: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Actions (`LINE`, n, size) along `steps`. Numbers that a bound holds leave their part of a step to the rest."""
    room = np.minimum(actions - space.lower, space.upper - actions) / LINE.max()
    steps = np.where(space.discrete, 0, steps)
    if space.separable:
        free = np.where(abs(steps) <= room, steps, 0)
        lengths, left = (np.linalg.norm(each, axis=1, keepdims=True) for each in (steps, free))
        steps = np.where(left > 0, free * lengths / np.maximum(left, 1e-300), steps).clip(-room, room)
    else:
        steps = steps * np.min(room / np.maximum(abs(steps), 1e-300), axis=1, keepdims=True, initial=1)
    # On this lattice the line stays straight in single precision.
    spacing = 2 * np.spacing(np.maximum(abs(actions), abs(steps)).astype(np.float32)).astype(float) * space.scalable
    start, step = (_truncated(each, spacing) for each in (actions, _STEP * steps))
    return space.project(start + LINE[:, None, None] / _STEP * step)


def _truncated(values: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return np.where(spacing > 0, np.trunc(values / np.maximum(spacing, 1e-300)) * spacing, values)


def find_kink(payoffs: np.ndarray, line: np.ndarray, steps: np.ndarray) -> Kink:
    """From `payoffs` (`LINE`, n). Only what most plays show counts, since scattered jumps average out."""
    lengths = np.linalg.norm(line[-1] - line[0], axis=1) / LINE[-1]
    shares = lengths / np.maximum(np.linalg.norm(steps, axis=1), 1e-300)
    if not (kinks := [_in_one_play(*play) for play in zip(payoffs.T, shares, strict=True) if play[1] > 1 / 8]):
        return Kink()
    slopes, stakes = zip(*kinks, strict=True)
    return Kink(float(np.quantile(slopes, 1 / 3, method="lower")), float(np.quantile(stakes, 0.5, method="higher")))


def _in_one_play(payoffs: np.ndarray, share: float) -> Kink:
    losses, step = (payoffs[0] - payoffs.astype(float))[np.argsort(LINE)], _STEP * share
    magnitude, bends = abs(payoffs).max() + np.ptp(losses) / LINE.max() / 4, np.diff(losses, 2)
    bend = _steady(bends, magnitude)
    explained, across = 16 * (bend or max(bends.min(), 0)), losses[0] + losses[-1]
    kinked = across > 2 * explained + _SINGLE * magnitude
    slope = float((across - explained) / (8 * step)) if kinked else 0.0
    if not (kinked or min(losses[0], losses[-1]) > 0) or 0 < _ONE_SIDED * losses[0] < losses[-1]:
        return Kink(slope)
    if bend:
        return Kink(slope, _SMOOTH_STAKES * bend / (2 * step**2))
    # Between straight sides, a fine for missing a target adds the same to both slopes.
    down, up = np.diff(losses[3::-1]), np.diff(losses[5:])
    straight = min(*down, *up) > 0 and np.ptp(down) + np.ptp(up) <= _SINGLE * magnitude
    tilt = _steady(abs(up - down), magnitude) if straight else 0
    return Kink(slope, _SMOOTH_STAKES * tilt / (2 * step) or np.inf)


def _steady(differences: np.ndarray, magnitude: float) -> float:
    """The least positive value that its neighbour repeats; 0 if there is none."""
    lesser = np.minimum(differences[1:], differences[:-1])
    agree = (lesser > _DOUBLE * magnitude) & (abs(np.diff(differences)) <= _AGREEMENT * lesser)
    # A game may round to single precision. Two errors of that size can agree by chance, but hardly three.
    beside = np.pad(agree, 1)
    steady = lesser[agree & ((lesser > _SINGLE * magnitude) | beside[2:] | beside[:-2])]
    return float(steady.min()) if len(steady) else 0.0
