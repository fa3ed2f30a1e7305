"""One policy as it learns, by natural policy gradients from replayed decisions.

Atoms move by a damped Newton step in the action, regressed on the features. Their log-odds follow magnetic mirror
descent (Sokota et al., 2023), regressed likewise.
"""

import os
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from nashflock_games.policies import FeaturePolicy
from nashflock_games.spaces import Bounds
from nashflock_games.strategy_table import drawn_at
from nashflock_solver.learning.fitting import bends, gram, listed_numbers, redrawn, solved
from nashflock_solver.learning.probes import Steps
from nashflock_solver.learning.trembles import Situations


def P(name, default):
    return float(os.environ.get(name, default))


_REMEMBERED, _GRAM_ROWS = 1024, 384
# The weight of the latest step in running means.
_RECENT = 0.15


class Tempo(NamedTuple):
    """What changes in the course of a pass."""

    # Of a Newton step, and of a step of the log-odds.
    rate: float
    odds_rate: float
    # What a step to the side should cost, and the temperature, as shares of what a tremble does to the payoff.
    smoothing: float
    temperature: float
    damping: float
    # The weight of decisions after a tremble, against those on the path.
    trembling: float
    # The least weight that a noisy batch has in the scales.
    heed: float


class Probe(NamedTuple):
    """One atom at each of some decisions, and the actions that are tried for it."""

    situations: Situations
    features: np.ndarray
    odds: np.ndarray
    # The atom that was played, the one that is tried, and the probability that it was.
    played: np.ndarray
    atoms: np.ndarray
    chances: np.ndarray
    points: np.ndarray
    actions: np.ndarray
    steps: Steps | None

    @property
    def others(self) -> np.ndarray:
        return np.flatnonzero(self.atoms != self.played)

    @property
    def tries(self) -> tuple[np.ndarray, np.ndarray]:
        """The situation and the action of each episode to play."""
        others, every = self.others, np.arange(len(self.atoms))
        if self.steps is None:
            return others, self.actions[others]
        return np.concatenate([others, every, every]), np.concatenate([self.actions[others], *self.steps.actions])


@dataclass
class Mover:
    policy: FeaturePolicy
    # For each number: how far it may sensibly range, the length of a step to the side, and what such a step costs.
    reach: np.ndarray
    sigma: np.ndarray
    cost: np.ndarray
    # What a tremble does to the payoff.
    stake: np.ndarray
    # The share of its trembles that someone noticed.
    echo: np.ndarray
    # The mean squares of what a step to the side costs, and of the noise in a step; and the probes made.
    cost_square: np.ndarray
    noise: np.ndarray
    probes: np.ndarray
    ridge: np.ndarray
    # Recent observations with their weights, and the running mean of the features' products.
    seen: np.ndarray
    seen_weights: np.ndarray
    products: np.ndarray
    # The last steps, and the share of the full step that is taken while steps keep turning back.
    last_step: np.ndarray
    step_square: np.ndarray
    odds_trend: np.ndarray
    caution: np.ndarray
    # The sums of the parameters that are averaged, and their number.
    summed_places: np.ndarray
    summed_logits: np.ndarray
    summed: np.ndarray
    # How sharply the payoff bends at an observation, against its mean size: weights of the features.
    sensitivity: np.ndarray
    cost_size: np.ndarray

    @classmethod
    def of(cls, policy: FeaturePolicy, window: Bounds, seen: np.ndarray) -> Self:
        reach, seen, none = window[1] - window[0], seen[:_REMEMBERED], np.zeros(())
        weights = np.ones(len(seen))
        places, logits = np.zeros_like(policy.places), np.zeros_like(policy.logits)
        products = gram(policy.features(seen), weights)
        return cls(
            policy,
            reach,
            reach / 8,
            0 * reach,
            none,
            none,
            0 * reach,
            none,
            none,
            none + 1,
            seen,
            weights,
            products,
            places,
            np.zeros(places.shape[1:]),
            logits,
            none + 1,
            places,
            logits,
            none,
            np.eye(1, len(logits))[0],
            none,
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)[1:]}

    @cached_property
    def lines(self) -> np.ndarray:
        """The numbers along which atoms move."""
        return np.flatnonzero(~listed_numbers(self.policy.space) & (len(self.policy.places) > 1 or self._is_blind))

    @property
    def _is_blind(self) -> bool:
        return not (self.policy.observation_size or len(self.policy.cell))

    @property
    def episodes_per_probe(self) -> float:
        atoms = self.policy.atoms
        return 2 + (atoms - 1) / (2 * atoms) if len(self.lines) else float(atoms > 1)

    @property
    def curvature(self) -> np.ndarray:
        return 2 * self.cost / self.sigma**2

    @property
    def freedom(self) -> float:
        """The effective number of parameters for each number of the action."""
        return float(solved(self.policy, self.products, self.products, float(self.ridge)).trace())

    @property
    def averaged(self) -> FeaturePolicy:
        if not self.summed:
            return self.policy
        return replace(self.policy, places=self.summed_places / self.summed, logits=self.summed_logits / self.summed)

    def forget_average(self) -> None:
        self.policy = policy = self.averaged
        self.summed_places, self.summed_logits, self.summed = 0 * policy.places, 0 * policy.logits, np.zeros(())

    def add_to_average(self) -> None:
        self.summed_places = self.summed_places + self.policy.places
        self.summed_logits = self.summed_logits + self.policy.logits
        self.summed = self.summed + 1

    def redraw(self, rng: np.random.Generator) -> None:
        if self.policy.observation_size:
            local = self.policy.features(self.seen) @ self.sensitivity
            self.policy = policy = redrawn(self.policy, self.seen, self.seen_weights, rng)
            self.products = gram(features := policy.features(self.seen), self.seen_weights)
            moments = features.T @ (local * self.seen_weights) / self.seen_weights.sum()
            self.sensitivity = solved(policy, self.products, moments, 1e-4)
            self.last_step = self.summed_places = np.zeros_like(policy.places)
            self.odds_trend = self.summed_logits = np.zeros_like(policy.logits)

    def slip(self, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Trembles of every size, from a small step to the whole reach. A listed number takes any of its values."""
        space, n = self.policy.space, len(actions)
        sizes = self.reach * np.exp(rng.uniform(np.log(P("TLO", 0.02)), np.log(P("THI", 0.4)), (n, 1)))
        moved = space.nearest(actions + sizes * rng.normal(size=actions.shape))
        if (listed := listed_numbers(space)).any():
            moved[:, listed] = space.from_coordinates(rng.random((n, space.dimensions)))[:, listed]
        return moved

    def feel(self, effects: np.ndarray, noticed: np.ndarray | None = None) -> None:
        if noticed is not None and len(noticed):
            self.echo = _running(self.echo, noticed.mean(), len(noticed) / (len(noticed) + 10) / 2)
        if len(effects := abs(effects[np.isfinite(effects)])):
            self.stake = (
                _running(self.stake, effects.mean(), len(effects) / (len(effects) + 100) * 0.5)
                if self.stake
                else effects.mean()
            )

    def probe(self, situations: Situations, rng: np.random.Generator) -> Probe:
        policy, n = self.policy, len(situations.weights)
        features, rows, atoms = policy.features(situations.observations), np.arange(n), policy.atoms
        points, odds = policy.points(features), np.ones((n, 1))
        played = tried = np.zeros(n, int)
        chances = odds[:, 0]
        if atoms > 1:
            odds = policy.probabilities(features)
            apart = (((policy.space.nearest(points) - situations.actions[:, None]) / self.reach) ** 2).sum(2)
            played = (apart - 1e-12 * odds).argmin(1)
            shares = (odds + 1 / atoms) / 2
            if not len(self.lines):
                shares[rows, played] = 0
                shares /= shares.sum(1, keepdims=True)
            tried = drawn_at(shares, rng.random(n))
            chances = shares[rows, tried]
        points = points[rows, tried]
        spread = policy.cell * (rng.random(points.shape) - 0.5) if len(policy.cell) else 0
        actions, steps = policy.space.nearest(points + spread), None
        if len(self.lines):
            actions = np.where((tried == played)[:, None], situations.actions, actions)
            numbers = self.lines[rng.integers(len(self.lines), size=n)]
            steps = Steps.around(
                policy.space, actions, numbers, self.sigma[numbers] * rng.uniform(P("SLO", 0.5), P("SHI", 1.5), n)
            )
        return Probe(situations, features, odds, played, tried, chances, points, actions, steps)

    def learn(self, probe: Probe, payoffs: np.ndarray, tempo: Tempo, rng: np.random.Generator) -> None:
        """From the payoffs of the probe's `tries`. An episode that was left out teaches nothing."""
        situations, others = probe.situations, probe.others
        values = situations.payoffs.copy()
        values[others] = payoffs[: len(others)]
        weights = situations.weights / situations.weights.sum()
        some = slice(None) if len(weights) <= _GRAM_ROWS else rng.integers(len(weights), size=_GRAM_ROWS)
        self.products = _running(self.products, gram(probe.features[some], weights[some]), P("GW", 0.5))
        fresh = rng.permutation(len(weights))[: _REMEMBERED // 8]
        self.seen = np.concatenate([situations.observations[fresh], self.seen])[:_REMEMBERED]
        self.seen_weights = np.append(weights[fresh] * len(weights), self.seen_weights)[:_REMEMBERED]
        if not self.stake:
            self.feel(payoffs - situations.payoffs[probe.tries[0]])
        if not self.stake:
            self.sigma = np.minimum(2 * self.sigma, self.reach / 2)
            return
        self.probes = self.probes + len(weights)
        if probe.steps:
            gains = np.nan_to_num(payoffs[len(others) :].reshape(2, -1) - values)
            self._move(probe, probe.steps, gains, weights, tempo)
        if self.policy.atoms > 1:
            self._reweigh(probe, np.nan_to_num(values - situations.payoffs), weights, tempo)

    def _move(self, probe: Probe, steps: Steps, gains: np.ndarray, weights: np.ndarray, tempo: Tempo) -> None:
        policy, rows, size = self.policy, np.arange(len(weights)), self.policy.space.size
        slopes, curvatures = steps.parabola(gains)
        # An unlikely atom keeps climbing, so that it is at its best when it is compared.
        weights = weights * (probe.odds[rows, probe.atoms] + 0.2) / 1.2 / probe.chances
        # Where payoffs jump, a batch holds few jumps, and what it says of the scales must count for little.
        steady = self.cost_size**2 / self.cost_square[self.lines].mean() if self.cost_size else 1.0
        heed = np.clip(steady * max(P("HS", 2), len(rows) / P("HN", 100)), tempo.heed, 1)
        recent = _RECENT * heed
        # Nothing that scales a step may depend on its own probes: rare jumps would count for too little.
        wanted, error = self._wanted_cost(tempo), np.sqrt(self.cost_square * recent / len(rows))
        curvature = 2 * np.maximum(self.cost - 2 * error, wanted) / self.sigma**2
        # Beyond a bound, an atom is drawn back as if the payoff went on as a parabola. So no noise is rectified.
        targets = probe.actions - probe.points
        local = probe.features @ self.sensitivity
        targets[rows, steps.numbers] += (
            len(self.lines) * slopes / curvature[steps.numbers] / np.maximum(local, P("LF", 1))
        )
        by_atom = np.zeros((len(rows), policy.atoms, size))
        by_atom[rows, probe.atoms] = targets * weights[:, None]
        prior = self._prior()
        moments = np.tensordot(probe.features.T, by_atom, 1) - prior * bends(policy, policy.places)
        step = np.zeros_like(policy.places)
        step[..., self.lines] = solved(
            policy, self.products, moments[..., self.lines], max(prior, tempo.damping, P("NF", 10) / self.probes)
        )
        moved, before = (np.tensordot(self.products, own, 1) for own in (step, self.last_step))
        squares = np.maximum((moved * step).sum(0), 1e-300) / self.sigma**2
        usual = np.maximum(self.step_square, squares / (P("CAP", 9) / heed if self.step_square.any() else 1))
        rate = tempo.rate * np.minimum(
            1, self.caution * np.minimum(1, P("RAD", 1) * heed ** P("HP", 0.25) / np.sqrt(usual))
        )
        self.policy = replace(policy, places=policy.places + rate * step)

        # Kesten's rule.
        earlier = (before * self.last_step / self.sigma**2).sum()
        turn = (before * step / self.sigma**2).sum() / np.sqrt(max(earlier * squares.sum(), 1e-300))
        self.caution = np.clip(
            self.caution * np.exp(P("KES", 0.3) * heed * turn + P("KUP", 0.0)), P("KLO", 0.1), P("KHI", 4)
        )
        self.last_step, self.step_square = (
            step,
            _running(self.step_square, squares, recent) if self.step_square.any() else squares,
        )
        noise = (((targets / self.reach)[:, self.lines] ** 2).mean(1) * weights).sum() / weights.sum()
        self.noise = _running(self.noise, noise, recent) if self.noise else noise
        shares = np.maximum(np.bincount(steps.numbers, weights, size), 1e-300)
        costs = curvatures * abs(steps.offsets.prod(0)) / 2
        self.cost = _running(self.cost, np.bincount(steps.numbers, weights * costs, size) / shares, recent)
        self.cost_square = _running(
            self.cost_square, np.bincount(steps.numbers, weights * costs**2, size) / shares, recent
        )
        if (sizes := abs(costs)).any():
            self.cost_size = _running(self.cost_size, sizes.mean(), recent) if self.cost_size else sizes.mean()
            errors = probe.features.T @ ((sizes / self.cost_size - local) * weights / weights.sum())
            sure = len(rows) * self.cost_size**2 / self.cost_square[self.lines].mean()
            self.sensitivity = self.sensitivity + min(sure / P("SU", 100), 0.2) * solved(
                policy, self.products, errors, P("SD", 3e-3)
            )
        self._rescale(probe, np.exp(0.06 * heed * np.clip((wanted - self.cost) / (wanted + error), -1.5, 1)))

    def _prior(self) -> float:
        """The ridge by which bends are drawn back, from MacKay's evidence approximation."""
        policy, planes = self.policy, len(self.policy.offsets)
        if not planes:
            return 0.0
        size = ((policy.places[-planes:, :, self.lines] / self.reach[self.lines]) ** 2).sum(0).mean() * planes
        fitted = solved(policy, self.products, self.products[:, -planes:], self.ridge)[-planes:].trace()
        self.ridge = self.noise / self.probes / (size / (fitted + P("G0", 1)) + P("TAU", 0.002) ** 2) * P("RM", 60)
        self.ridge = min(self.ridge, P("RX", 1e9))
        return self.ridge

    def _wanted_cost(self, tempo: Tempo) -> np.ndarray:
        """Noise calls for longer steps to the side, and more probes for shorter ones."""
        unsure = np.sqrt(self.cost_square) * min(P("KS", 2) / self.probes ** (1 / 3), P("KM", 0.3))
        return np.maximum(tempo.smoothing * self.stake, unsure)

    def _rescale(self, probe: Probe, growth: np.ndarray) -> None:
        space, actions = self.policy.space, probe.situations.actions
        size, width = np.sqrt(((actions - space.anchor) ** 2).mean(0)), space.upper - space.lower
        # An action that rests on the anchor says nothing of how far it might go.
        tells = space.scalable & ((actions != space.anchor).mean(0) > 0.5)
        reach = np.clip(4 * size + 4 * self.sigma, 0.9 * self.reach, np.minimum(1.1 * self.reach, width))
        self.reach = np.where(tells, reach, self.reach)
        least = np.full(space.size, 1e-5) * self.reach
        least[space.discrete] = 2 * self.reach[space.discrete] / space.counts[space.counts > 0]
        sigma = np.maximum(np.minimum(self.sigma * growth, self.reach / 4), least)
        self.cost, self.sigma = self.cost * (sigma / self.sigma) ** 1.5, sigma

    def _reweigh(self, probe: Probe, gains: np.ndarray, weights: np.ndarray, tempo: Tempo) -> None:
        policy, rows = self.policy, np.arange(len(weights))
        logits = probe.features @ policy.logits
        surplus = gains / self.stake - tempo.temperature * (logits[rows, probe.atoms] - logits[rows, probe.played])
        odds = probe.odds[rows, probe.atoms]
        focus = np.minimum(P("FOC", 0.2) + 4 * policy.atoms / 2 * odds * (1 - odds), 1)
        by_atom = np.zeros_like(logits)
        by_atom[rows, probe.atoms] = weights * focus * surplus / probe.chances
        step = tempo.odds_rate * solved(
            policy, self.products, probe.features.T @ by_atom, max(tempo.damping, P("NL", 1500) / self.probes)
        )
        step -= step.mean(1, keepdims=True)
        # Optimism: the policy runs ahead by some steps of the trend, which damps cycles.
        trend = _running(self.odds_trend, step, P("TR", 0.1))
        self.policy = replace(policy, logits=policy.logits + step + P("AH", 10) * (trend - self.odds_trend))
        self.odds_trend = trend


def _running(mean: np.ndarray, latest: np.ndarray, weight: float) -> np.ndarray:
    return mean + weight * (latest - mean)
