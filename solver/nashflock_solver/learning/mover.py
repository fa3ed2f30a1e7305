"""One policy as it learns: what it has measured so far, how it trembles, and what it tries next."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from nashflock_games.policies import FeaturePolicy
from nashflock_games.spaces import Bounds
from nashflock_games.strategy_table import drawn_at
from nashflock_solver.learning.fitting import fitted, gram, listed_numbers, redrawn, solved, with_odds
from nashflock_solver.learning.probes import Steps
from nashflock_solver.learning.starts import greedy
from nashflock_solver.learning.trembles import Situations

_REMEMBERED, _GRAM_ROWS = 1024, 384
# A tremble's standard deviation, as shares of the reach.
_SLIGHTEST, _WIDEST = 0.02, 0.4
# So many have the first reach, in case actions have shrunk into a trap.
_FAR_SLIPS = 0.3
_JUMPY = 0.15
# The mean distance from the likeliest atom, as a share of the reach.
_NEARLY_PURE = 0.01
_ZERO, _ONE = partial(np.zeros, ()), partial(np.ones, ())


def running(mean: np.ndarray, latest: np.ndarray | float, weight: float) -> np.ndarray:
    """A mean that is still zero begins at the latest value."""
    return mean + (weight if mean.any() else 1) * (latest - mean)


class Probe(NamedTuple):
    """One atom at each of some decisions, and the actions that are tried for it."""

    situations: Situations
    features: np.ndarray
    # The atom that was played, and the one that is tried.
    played: np.ndarray
    atoms: np.ndarray
    # The probabilities that the policy plays that atom, and that it was tried.
    odds: np.ndarray
    chances: np.ndarray
    points: np.ndarray
    actions: np.ndarray
    steps: Steps | None

    @property
    def others(self) -> np.ndarray:
        return np.flatnonzero(self.atoms != self.played)

    @property
    def weights(self) -> np.ndarray:
        return self.situations.weights / self.situations.weights.sum()

    @property
    def tries(self) -> tuple[np.ndarray, np.ndarray]:
        """The situation and the action of each episode to play."""
        others, every = self.others, np.arange(len(self.atoms))
        if self.steps is None:
            return others, self.actions[others]
        return np.concatenate([others, every, every]), np.concatenate([self.actions[others], *self.steps.actions])


@dataclass
class Mover:
    """Every field but the policy is an array, and is stored under its name."""

    policy: FeaturePolicy
    # For each number: how far it may sensibly range, and the length of a step to the side.
    reach: np.ndarray
    sigma: np.ndarray
    # The reach that it began with.
    width: np.ndarray
    # Recent observations with their weights, and the running mean of the features' products.
    seen: np.ndarray
    seen_weights: np.ndarray
    products: np.ndarray
    probes: np.ndarray = field(default_factory=_ZERO)
    # What a tremble does to its payoff, how many have shown that, and the share of its trembles that someone notices.
    stake: np.ndarray = field(default_factory=_ZERO)
    felt: np.ndarray = field(default_factory=_ZERO)
    echo: np.ndarray = field(default_factory=_ZERO)
    # What a step to the side costs: its mean, its mean size and its mean square.
    cost: np.ndarray = field(default_factory=_ZERO)
    cost_size: np.ndarray = field(default_factory=_ZERO)
    cost_square: np.ndarray = field(default_factory=_ZERO)
    # The same two of what it changes to first order.
    slope_size: np.ndarray = field(default_factory=_ZERO)
    slope_square: np.ndarray = field(default_factory=_ZERO)
    # The mean square of a single probe's Newton step, and the ridge that follows from it.
    noise: np.ndarray = field(default_factory=_ZERO)
    ridge: np.ndarray = field(default_factory=_ONE)
    # The atoms' places, without what only swings about.
    lasting: np.ndarray = field(default_factory=_ZERO)
    # The atoms' last step, the mean square of their steps in sigmas, and the factor that Kesten's rule puts on them.
    last_step: np.ndarray = field(default_factory=_ZERO)
    step_square: np.ndarray = field(default_factory=_ZERO)
    boldness: np.ndarray = field(default_factory=_ONE)
    odds_trend: np.ndarray = field(default_factory=_ZERO)
    # The sums of the parameters that are averaged, and their number.
    summed_places: np.ndarray = field(default_factory=_ZERO)
    summed_logits: np.ndarray = field(default_factory=_ZERO)
    summed: np.ndarray = field(default_factory=_ZERO)
    # A histogram cycles, so its probabilities are averaged instead: at these observations.
    anchors: np.ndarray = field(default_factory=_ZERO)
    summed_odds: np.ndarray = field(default_factory=_ZERO)

    @classmethod
    def of(cls, policy: FeaturePolicy, window: Bounds, seen: np.ndarray, warm: bool = False) -> Self:
        """A `warm` one is thought to be good already, and begins with shorter steps."""
        reach, seen = window[1] - window[0], seen[:: -(-len(seen) // _REMEMBERED)]
        weights = np.ones(len(seen))
        return cls(
            policy, reach, reach / (24 if warm else 8), reach, seen, weights, gram(policy.features(seen), weights)
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {own.name: np.asarray(getattr(self, own.name)) for own in fields(self)[1:]}

    @cached_property
    def lines(self) -> np.ndarray:
        """The numbers along which atoms move."""
        return np.flatnonzero(~listed_numbers(self.policy.space) & (not len(self.policy.cell)))

    @property
    def is_histogram(self) -> bool:
        return self.policy.atoms > 2 and not len(self.lines)

    @property
    def episodes_per_probe(self) -> float:
        """At most."""
        return 2 * bool(len(self.lines)) + (self.policy.atoms > 1)

    @property
    def curvature(self) -> np.ndarray:
        return 2 * self.cost / self.sigma**2

    @property
    def steadiness(self) -> float:
        """Near 1 if all steps to the side do alike. Where a few meet a jump of the payoff, about their share."""
        if not (self.cost_size and self.slope_size):
            return 1.0
        # A payoff that is mostly straight has rare costs, but steady slopes.
        by_cost, by_slope = (
            self.cost_size**2 / self.cost_square[self.lines].mean(),
            self.slope_size**2 / self.slope_square,
        )
        return float(min(max(by_cost, 2 * by_slope**2), 1))

    @property
    def jumpiness(self) -> float:
        """1 where payoffs jump, and far less where they are smooth."""
        return min((_JUMPY / self.steadiness) ** 2, 1.0)

    @property
    def freedom(self) -> float:
        """The effective number of parameters for each number of the action."""
        return float(solved(self.policy, self.products, self.products, float(self.ridge)).trace())

    @property
    def averaged(self) -> FeaturePolicy:
        if not self.summed:
            return self.policy
        if self.is_histogram:
            return with_odds(self.policy, self.anchors, self.summed_odds / self.summed)
        return replace(self.policy, places=self.summed_places / self.summed, logits=self.summed_logits / self.summed)

    @property
    def result(self) -> FeaturePolicy:
        """Atoms that only served to search, or that take turns by the observation, give a pure strategy."""
        policy = self.averaged
        if policy.atoms == 1 or not len(self.lines) or listed_numbers(policy.space).any():
            return policy
        features = policy.features(self.seen)
        odds, points = policy.probabilities(features), policy.space.nearest(policy.points(features)) / self.reach
        apart = abs(points - points[np.arange(len(odds)), odds.argmax(1), None]).max(2)
        return greedy(policy) if np.average((odds * apart).sum(1), weights=self.seen_weights) < _NEARLY_PURE else policy

    def add_to_average(self) -> None:
        if self.is_histogram:
            self.anchors = (
                self.anchors if self.summed else self.seen[:: 2 if self.policy.observation_size else _REMEMBERED]
            )
            self.summed_odds = self.summed_odds + self.policy.probabilities(self.policy.features(self.anchors))
        self.summed_places = self.summed_places + self.policy.places
        self.summed_logits = self.summed_logits + self.policy.logits
        self.summed = self.summed + 1

    def go_on_from_average(self) -> None:
        self.policy = self.averaged
        self.summed_places = self.summed_logits = self.summed_odds = self.summed = _ZERO()

    def redraw(self, rng: np.random.Generator) -> None:
        if self.policy.observation_size:
            lasting = replace(self.policy, places=self.lasting) if self.lasting.any() else self.policy
            points = lasting.points(lasting.features(self.seen))
            self.policy = redrawn(self.policy, self.seen, self.seen_weights, rng)
            self.lasting = fitted(self.policy, self.seen, points, weights=self.seen_weights).places
            self.products = gram(self.policy.features(self.seen), self.seen_weights)
            self.last_step = self.odds_trend = _ZERO()

    def slip(self, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Trembles of every size, from a small step to most of the reach. A listed number takes any of its values."""
        space, n = self.policy.space, len(actions)
        reach = np.where(rng.random((n, 1)) < _FAR_SLIPS, np.maximum(self.reach, self.width), self.reach)
        sizes = reach * np.exp(rng.uniform(np.log(_SLIGHTEST), np.log(_WIDEST), (n, 1)))
        moved = space.nearest(actions + sizes * rng.normal(size=actions.shape))
        if (listed := listed_numbers(space)).any():
            moved[:, listed] = space.from_coordinates(rng.random((n, space.dimensions)))[:, listed]
        return moved

    def feel(self, effects: np.ndarray) -> None:
        """Takes in what other actions did to its payoff."""
        if len(effects := abs(effects[np.isfinite(effects)])):
            self.felt = self.felt + (n := len(effects))
            self.stake = running(self.stake, effects.mean(), max(n / (n + 100) / 2, n / float(self.felt)))

    def hear(self, noticed: np.ndarray) -> None:
        if len(noticed):
            self.echo = self.echo + (noticed.mean() - self.echo) * len(noticed) / (len(noticed) + 10) / 2

    def probe(self, situations: Situations, rng: np.random.Generator) -> Probe:
        policy, n = self.policy, len(situations.weights)
        features, rows = policy.features(situations.observations), np.arange(n)
        points, odds, played = policy.points(features), np.ones((n, 1)), np.zeros(n, int)
        tried, shares = played, odds
        if policy.atoms > 1:
            odds = policy.probabilities(features)
            apart = (((policy.space.nearest(points) - situations.actions[:, None]) / self.reach) ** 2).sum(2)
            played, shares = (apart - 1e-12 * odds).argmin(1), (odds + 1 / policy.atoms) / 2
            if not len(self.lines):
                shares[rows, played] = 0
                shares /= shares.sum(1, keepdims=True)
            tried = drawn_at(shares, rng.random(n))
        points = points[rows, tried]
        spread = policy.cell * (rng.random(points.shape) - 0.5) if len(policy.cell) else 0
        actions, steps = policy.space.nearest(points + spread), None
        if len(self.lines):
            actions = np.where((tried == played)[:, None], situations.actions, actions)
            numbers = self.lines[rng.integers(len(self.lines), size=n)]
            steps = Steps.around(policy.space, actions, numbers, self.sigma[numbers] * rng.uniform(0.5, 1.5, n))
        return Probe(
            situations, features, played, tried, odds[rows, tried], shares[rows, tried], points, actions, steps
        )

    def remember(self, probe: Probe, rng: np.random.Generator) -> None:
        """The latest probe counts for half of the products, which bounds the leverage of any of its rows."""
        weights, n = probe.weights, len(probe.weights)
        some = np.arange(n) if n <= _GRAM_ROWS else rng.integers(n, size=_GRAM_ROWS)
        self.products = running(self.products, gram(probe.features[some], weights[some]), 0.5)
        fresh = rng.permutation(some)[: _REMEMBERED // 8]
        self.seen = np.concatenate([probe.situations.observations[fresh], self.seen])[:_REMEMBERED]
        self.seen_weights = np.append(weights[fresh] * n, self.seen_weights)[:_REMEMBERED]
        self.probes = self.probes + n
