"""Tells a kink or a fine from the smooth payoff around it, by a few plays on one state along a line."""

from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Space

# Shares of the action's own size.
_STEP = 1 / 32
LINE = _STEP * np.array([0, -4, -3, -2, -1, 1, 2, 3, 4, -32, 32])
# A bound may cut off the two far points, but not those within this distance.
_NEAR = 4 * _STEP
# Neighbouring second differences that agree to within this share hold no kink.
_AGREEMENT = 0.25
# A kink's second difference is so many times those of the curvature beside it.
_SHARP = 8
# Between fines, this multiple of the smooth part's loss over a whole step stands for what is at stake.
SMOOTH_STAKES = 2
# Acting less breaks no cap, so that side holds no fine if the other is so many times as steep.
ONE_SIDED = 10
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
    room = np.minimum(actions - space.lower, space.upper - actions) / _NEAR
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
    lengths = np.linalg.norm(line[-3:] - line[0], axis=2) / abs(LINE[-3:, None])
    shares = lengths[0] / np.maximum(np.linalg.norm(steps, axis=1), 1e-300)
    plays = zip(payoffs.T, shares, np.isclose(lengths, lengths[0], rtol=1e-4).all(0), strict=True)
    if not (kinks := [_in_one_play(*play) for play in plays if play[1] > 1 / 8]):
        return Kink()
    slopes, stakes = zip(*kinks, strict=True)
    return Kink(float(np.quantile(slopes, 1 / 3, method="lower")), float(np.quantile(stakes, 0.5, method="higher")))


def _in_one_play(payoffs: np.ndarray, share: float, whole: bool) -> Kink:
    """The line has this `share` of the steps' length, and is `whole` if no bound cut it."""
    every, step = (payoffs[0] - payoffs.astype(float))[np.argsort(LINE)], _STEP * share
    losses = every[1:-1]
    magnitude, bends = abs(payoffs).max() + np.ptp(losses) / _NEAR / 4, np.diff(losses, 2)
    bend = _steady(bends, magnitude) or _fading(bends, magnitude)
    explained, across = 16 * (bend or max(bends.min(), 0)), losses[0] + losses[-1]
    kinked = across > 2 * explained + _SINGLE * magnitude
    slope = float((across - explained) / (8 * step)) if kinked else 0.0
    if not (kinked or min(losses[0], losses[-1]) > 0) or 0 < ONE_SIDED * losses[0] < losses[-1]:
        return Kink(slope)
    down, up = np.diff(losses[3::-1]), np.diff(losses[5:])
    if bend:
        # The curvature may fade further out. What the far points lose beyond the fines' slopes then says less.
        fines = (down[-1] + up[-1] - 7 * bend) / _STEP
        far = (every[0] + every[-1] - fines) / 2 / share**2
        return Kink(slope, SMOOTH_STAKES * min(bend / (2 * step**2), far if whole and far > 0 else np.inf))
    # Between straight sides, a fine for missing a target adds the same to both slopes.
    straight = min(*down, *up) > 0 and np.ptp(down) + np.ptp(up) <= _SINGLE * magnitude
    tilt = _steady(abs(up - down), magnitude) if straight else 0
    return Kink(slope, SMOOTH_STAKES * tilt / (2 * step) or np.inf)


def _steady(differences: np.ndarray, magnitude: float) -> float:
    """The least positive value that its neighbour repeats; 0 if there is none."""
    lesser = np.minimum(differences[1:], differences[:-1])
    agree = (lesser > _DOUBLE * magnitude) & (abs(np.diff(differences)) <= _AGREEMENT * lesser)
    # A game may round to single precision. Errors of that size can agree by chance once, but hardly twice.
    steady = lesser[agree & ((lesser > _SINGLE * magnitude) | (agree.sum() > 1))]
    return float(steady.min()) if len(steady) else 0.0


def _fading(bends: np.ndarray, magnitude: float) -> float:
    """The outermost of three bends that fall away from a kink; 0 if neither side has such. A second kink makes two."""
    sides = np.array([bends[2::-1], bends[4:]])
    fades = (np.diff(sides) < 0).all(1) & (sides[:, -1] > _DOUBLE * magnitude) & (_SHARP * sides[:, 0] < bends.max())
    fades &= (sides[:, -1] > _SINGLE * magnitude) | fades.all()
    return float(sides[fades, -1].min()) if fades.any() else 0.0
