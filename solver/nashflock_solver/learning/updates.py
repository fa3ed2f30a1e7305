"""How a policy learns from its probes: by natural policy gradients, which here are least-squares fits on its features.

Atoms take a damped Newton step in the action, within a trust region. Their log-odds follow magnetic mirror descent
(Sokota et al., 2023) with optimism.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashflock_solver.learning.fitting import bends, solved
from nashflock_solver.learning.mover import Mover, Probe, running
from nashflock_solver.learning.probes import Steps

# The weight of the latest probe in running means.
_RECENT = 0.15
# The least damping is this over the number of probes so far: for atoms, and for log-odds.
_FEW_PROBES, _FEW_COMPARISONS = 10, 1500
# The ridge is so many times MacKay's, because rivals answer one another's noise. A policy has at least so much bend.
_STIFFNESS, _LEAST_BEND = 40, 0.002
# Where payoffs jump it is at least this, over the root of the probes so far.
_LEAST_RIDGE = 0.15
# There, more probes than these would mostly vouch for the bends that blurring a jump itself makes.
_MOST_EVIDENCE = 300_000
# What a step to the side costs should stand out from the noise of all probes by so many.
_STANDARD_ERRORS = 7.5
# Where payoffs jump, the lasting places follow at so slow a rate.
_LASTING = 0.01
_LEAST_BOLDNESS, _SLOPES_PER_ROW = 0.1, 0.3
# An unlikely atom still has this weight, so that it is at its best when it is compared.
_UNLIKELY = 0.2
_STEPS_AHEAD, _REPLYING = 10, 3


class Tempo(NamedTuple):
    """What changes in the course of a pass."""

    # Of a Newton step.
    rate: float
    # What a step to the side should cost, and the temperature, as shares of what a tremble does to the payoff.
    smoothing: float
    temperature: float
    damping: float
    # The weight of decisions after a tremble, against those on the path.
    trembling: float
    # The least weight that a noisy probe has in the scales.
    heed: float
    # The rivals stand still.
    replies: bool = False


def learn(mover: Mover, probe: Probe, payoffs: np.ndarray, tempo: Tempo) -> None:
    """From the payoffs of the probe's `tries`. An episode that was left out teaches nothing."""
    usual, others = probe.situations.payoffs, probe.others
    if not mover.stake:
        mover.feel(payoffs - usual[probe.tries[0]])
    if not mover.stake:
        mover.sigma = np.minimum(2 * mover.sigma, mover.reach / 2)
        return
    values = usual.copy()
    values[others] = payoffs[: len(others)]
    if probe.steps:
        _move(mover, probe, probe.steps, np.nan_to_num(payoffs[len(others) :].reshape(2, -1) - values), tempo)
    if mover.policy.atoms > 1:
        _reweigh(mover, probe, np.nan_to_num(values - usual), tempo)


def _move(mover: Mover, probe: Probe, steps: Steps, gains: np.ndarray, tempo: Tempo) -> None:
    """Nothing that scales a step depends on its own probe, or rare jumps of the payoff would count for too little."""
    policy, lines, rows = mover.policy, mover.lines, np.arange(len(probe.atoms))
    slopes, curvatures = steps.parabola(gains)
    weights = probe.weights * (probe.odds + _UNLIKELY) / (1 + _UNLIKELY) / probe.chances
    # Where payoffs jump, a probe holds few jumps, and so says little of the scales.
    heed = float(np.clip(mover.steadiness * max(2, len(rows) / 100), tempo.heed, 1))
    # Noise calls for longer steps to the side, and more probes for shorter ones.
    spread = np.sqrt(mover.cost_square)
    wanted = np.maximum(tempo.smoothing * mover.stake, spread * min(_STANDARD_ERRORS / np.sqrt(mover.probes), 0.3))
    error = spread * np.sqrt(_RECENT * heed / len(rows))
    curvature = 2 * np.maximum(mover.cost - 2 * error, wanted) / mover.sigma**2

    # Beyond a bound, an atom is drawn back as if the payoff went on as a parabola. So no noise is rectified.
    targets = probe.actions - probe.points
    targets[rows, steps.numbers] += len(lines) * slopes / curvature[steps.numbers]
    by_atom = np.zeros((len(rows), *policy.places.shape[1:]))
    by_atom[rows, probe.atoms] = targets * weights[:, None]
    ridge = _next_ridge(mover)
    moments = np.tensordot(probe.features.T, by_atom, 1) - ridge * bends(policy, policy.places)
    step, damping = np.zeros_like(policy.places), max(ridge, tempo.damping, _FEW_PROBES / float(mover.probes))
    step[..., lines] = solved(policy, mover.products, moments[..., lines], damping, len(lines) * _straight(probe))
    _take(mover, step, tempo.rate, heed)

    def mean(values: np.ndarray) -> np.ndarray:
        """By the number that was probed."""
        total, share = (np.bincount(steps.numbers, weights * own, policy.space.size) for own in (values, 1))
        return np.where(share > 0, total / np.maximum(share, 1e-300), total.sum() / share.sum())

    costs, recent = curvatures * abs(steps.offsets.prod(0)) / 2, _RECENT * heed
    mover.noise = running(
        mover.noise, np.average(((targets / mover.reach)[:, lines] ** 2).mean(1), weights=weights), recent
    )
    mover.cost, mover.cost_square = (
        running(mover.cost, mean(costs), recent),
        running(mover.cost_square, mean(costs**2), recent),
    )
    mover.cost_size = running(mover.cost_size, mean(abs(costs))[lines].mean(), recent)
    sizes = abs(slopes) * mover.sigma[steps.numbers]
    mover.slope_size = running(mover.slope_size, np.average(sizes, weights=weights), recent)
    mover.slope_square = running(mover.slope_square, np.average(sizes**2, weights=weights), recent)
    _rescale(
        mover,
        probe.situations.actions,
        np.exp(0.06 * heed * np.clip((wanted - mover.cost) / (wanted + error), -1.5, 1)),
    )


def _straight(probe: Probe) -> float:
    """A steep slope along what now hardly varies would make the next episodes swing wildly."""
    return _SLOPES_PER_ROW * probe.situations.observations.shape[1] / len(probe.atoms)


def _next_ridge(mover: Mover) -> float:
    """By MacKay's evidence approximation: the policy stays straight unless the probes so far speak for a bend."""
    policy, planes = mover.policy, len(mover.policy.offsets)
    if not planes:
        return 0.0
    doubt = mover.jumpiness
    mover.lasting = running(mover.lasting, policy.places, _LASTING + (1 - doubt) * _RECENT)
    size = planes * ((mover.lasting[-planes:, :, mover.lines] / mover.reach[mover.lines]) ** 2).sum(0).mean()
    freedom = solved(policy, mover.products, mover.products[:, -planes:], float(mover.ridge))[-planes:].trace()
    prior = size / (freedom + doubt) + _LEAST_BEND**2 / doubt
    least = _LEAST_RIDGE * doubt / np.sqrt(mover.probes)
    evidence = np.minimum(mover.probes, _MOST_EVIDENCE / doubt**2)
    mover.ridge = np.maximum(max(_STIFFNESS * doubt, 4) * mover.noise / evidence / prior, least)
    return float(mover.ridge)


def _take(mover: Mover, step: np.ndarray, rate: float, heed: float) -> None:
    """A usual step is cut to about a sigma. By Kesten's rule, steps shrink while they turn back, and else grow."""

    def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The mean over observations, by atom and number, in sigmas."""
        return (np.tensordot(mover.products, first, 1) * second).sum(0) / mover.sigma**2

    squares, last = np.maximum(product(step, step), 1e-300), np.broadcast_to(mover.last_step, step.shape)
    usual = np.maximum(mover.step_square, squares * heed / 9) if mover.step_square.any() else squares
    share = np.minimum(1, mover.boldness * np.minimum(1, heed**0.25 / np.sqrt(usual)))
    mover.policy = replace(mover.policy, places=mover.policy.places + rate * share * step)
    turn = product(last, step).sum() / np.sqrt(max(product(last, last).sum() * squares.sum(), 1e-300))
    # Bids that chase one another in waves never turn back, and bold steps would feed the waves.
    boldest = np.clip(6 * mover.steadiness, 0.5, 4)
    mover.boldness = np.clip(mover.boldness * np.exp(0.3 * heed * np.clip(turn, -1, 1)), _LEAST_BOLDNESS, boldest)
    mover.last_step, mover.step_square = step, running(mover.step_square, squares, _RECENT * heed)


def _rescale(mover: Mover, actions: np.ndarray, growth: np.ndarray) -> None:
    """The reach follows the actions' own size, so that bounds may be loose or infinite."""
    space = mover.policy.space
    size, width = np.sqrt(((actions - space.anchor) ** 2).mean(0)), space.upper - space.lower
    # An action that rests on the anchor says nothing of how far it might go.
    tells = space.scalable & ((actions != space.anchor).mean(0) > 0.5)
    reach = np.clip(
        np.maximum(4 * size + 2 * mover.sigma, mover.width / 30),
        0.9 * mover.reach,
        np.minimum(1.1 * mover.reach, width),
    )
    mover.reach = np.where(tells, reach, mover.reach)
    least = 1e-5 * mover.reach
    least[space.discrete] = 2 * mover.reach[space.discrete] / space.counts[space.counts > 0]
    sigma = np.maximum(np.minimum(mover.sigma * growth, mover.reach / 4), least)
    # Between the square of a smooth payoff and the line of a kink.
    mover.cost, mover.sigma = mover.cost * (sigma / mover.sigma) ** 1.5, sigma


def _reweigh(mover: Mover, probe: Probe, gains: np.ndarray, tempo: Tempo) -> None:
    policy, rows = mover.policy, np.arange(len(gains))
    logits = probe.features @ policy.logits
    surplus = gains / mover.stake - tempo.temperature * (logits[rows, probe.atoms] - logits[rows, probe.played])
    # The fit is closest where the choice is open.
    focus = np.minimum(_UNLIKELY + 2 * policy.atoms * probe.odds * (1 - probe.odds), 1)
    by_atom = np.zeros_like(logits)
    by_atom[rows, probe.atoms] = probe.weights * focus * surplus / probe.chances
    # Rivals who mix over many atoms chase one another unless they are slow. One who only replies may be quick.
    rate = _REPLYING if tempo.replies else min(2 / policy.atoms, 1) if mover.is_histogram else 1
    damping = max(tempo.damping, _FEW_COMPARISONS / max(rate, 1) ** 2 / float(mover.probes))
    step = rate * solved(policy, mover.products, probe.features.T @ by_atom, damping, _straight(probe))
    step -= step.mean(1, keepdims=True)
    # Optimism: the policy runs ahead along the trend of its steps, which damps cycles.
    turn = (step - mover.odds_trend) / _STEPS_AHEAD
    mover.policy = replace(policy, logits=policy.logits + step + _STEPS_AHEAD * turn)
    mover.odds_trend = mover.odds_trend + turn
