"""Makes a table of one player's strategy.

It is how a run keeps a strategy that was given as a function, and how a solution is exported.
"""

import math

import numpy as np

from nashflock_games.spaces import Bounds, Space
from nashflock_games.strategy_table import StrategyTable
from nashflock_solver.calibration.scales import PlayerScales
from nashflock_solver.simulation.ordering import lattice
from nashflock_solver.strategies.profile import Sampler, as_profile

# The most rows of a pure strategy, and along one observed number.
_MOST_ROWS, _MOST_POINTS = 2**15, 2049
# A mixture's actions in all, and in a row: the fewest and the most. Several are drawn for each that is kept.
_MIXED_ACTIONS, _FEWEST_DRAWS, _MOST_DRAWS, _OVERSAMPLING = 2**17, 128, 2**15, 16
# So many different actions in a row are kept with their own probabilities.
_FEW_ACTIONS = 256
_TRIAL_ROWS, _TRIAL_DRAWS = 256, 16
# A table stands for a pure strategy if it is off by less than this share of how much the actions vary,
# and for a mixed one if it has so many points along each observed number.
_FAITHFUL, _FEWEST_POINTS = 0.02, 8


def observation_grid(
    scales: PlayerScales, most_rows: int, most_points: int, ends: Bounds | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Observations that cover what the player may see, and the axes whose product they are, if they are one."""
    if scales.observation_types or not scales.observation_size:
        return np.array(scales.observation_types or [()], float), []
    low, high = ends or (np.array(scales.observation_low), np.array(scales.observation_high))
    known = scales.observation_values or ((),) * scales.observation_size
    values = [own or ((first,) if first == last else ()) for own, first, last in zip(known, low, high, strict=True)]
    room, free = most_rows / math.prod(len(own) or 1 for own in values), sum(not own for own in values)
    points = min(int(room ** (1 / (free or 1)) + 1e-9), most_points)
    if points < (2 if free else 1):
        rng, count = np.random.default_rng(0), min(most_rows, most_points)
        ranges = zip(values, low, high, strict=True)
        return np.transpose([rng.choice(own, count) if own else rng.uniform(a, b, count) for own, a, b in ranges]), []
    axes = [np.array(own) if own else np.linspace(a, b, points) for own, a, b in zip(values, low, high, strict=True)]
    # Not by meshgrid, which takes 64 axes at most. Many may have one point only.
    rows = stride = math.prod(map(len, axes))
    return np.column_stack([np.resize(axis.repeat(stride := stride // len(axis)), rows) for axis in axes]), axes


def varies(sampler: Sampler, player: int, observations: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether the strategy is mixed at some of the observations."""
    some = observations[np.linspace(0, len(observations) - 1, _TRIAL_ROWS).astype(int)]
    drawn = sampler(player, some.repeat(_TRIAL_DRAWS, axis=0), rng).reshape(_TRIAL_ROWS, _TRIAL_DRAWS, -1)
    # Equal rows may be rounded differently in different places of a batch.
    return bool((np.ptp(drawn, axis=1) > 1e-6 * abs(drawn).max()).any())


def draws_at(
    sampler: Sampler, player: int, space: Space, observations: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(observations, count, size), spread evenly over the mixture if the sampler can do that."""
    repeated = observations.astype(np.float32).repeat(count, axis=0)
    if at_quantiles := as_profile(sampler).at_quantiles:
        drawn = at_quantiles(player, repeated, lattice(rng, len(observations), count, space.dimensions))
    else:
        drawn = sampler(player, repeated, rng)
    return np.reshape(drawn, (len(observations), count, space.size))


def choice_probabilities(
    sampler: Sampler, player: int, space: Space, observations: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of the space's `choices`, (observations, choices). They are counted in draws, unless the sampler knows them."""
    if exact := as_profile(sampler).probabilities:
        return exact(player, observations.astype(np.float32))
    count = 2 ** int(math.log2(max(_MIXED_ACTIONS * _OVERSAMPLING // 2 // len(observations), _FEWEST_DRAWS)))
    drawn = draws_at(sampler, player, space, observations, count, rng)
    return np.array([np.bincount(space.choice_of(own), minlength=space.choices) / count for own in drawn])


class Tabulated(StrategyTable):
    @classmethod
    def of(cls, sampler: Sampler, player: int, scales: PlayerScales, rng: np.random.Generator) -> "Tabulated":
        space, scale = scales.space, np.array(scales.observation_scale)
        seen, axes = observation_grid(scales, _MOST_ROWS, _MOST_POINTS)
        if not (space.finite and as_profile(sampler).probabilities) and not varies(sampler, player, seen, rng):
            return cls(
                space, seen, scale, draws_at(sampler, player, space, seen, 1, rng), np.ones((len(seen), 1)), axes
            )
        seen, axes = observation_grid(scales, _MIXED_ACTIONS // _FEWEST_DRAWS, _FEWEST_DRAWS + 1)
        if space.finite and space.choices * len(seen) <= _MIXED_ACTIONS:
            actions = np.tile(space.all_actions(), (len(seen), 1, 1))
            return cls(space, seen, scale, actions, choice_probabilities(sampler, player, space, seen, rng), axes)
        count = min(2 ** round(math.log2(_MIXED_ACTIONS / len(seen))), _MOST_DRAWS)
        drawn = draws_at(sampler, player, space, seen, count * _OVERSAMPLING, rng)
        return cls(space, seen, scale, *_thinned(drawn), axes)


def is_faithful(table: Tabulated, sampler: Sampler, player: int, scales: PlayerScales, seen: np.ndarray) -> bool:
    """Whether the table can stand for the strategy, at observations like those `seen`."""
    if table.pure:
        true = np.reshape(sampler(player, seen, np.random.default_rng(0)), (len(seen), -1))
        errors, variation = abs(table.at(seen, np.zeros(len(seen))) - true).mean(0), abs(true - true.mean(0)).mean(0)
        return bool((errors <= _FAITHFUL * variation + 1e-5 * abs(true).max()).all())
    values = scales.observation_values or [()] * len(table.axes)
    coarse = any(1 < len(axis) < _FEWEST_POINTS and not own for axis, own in zip(table.axes, values, strict=False))
    return bool(scales.observation_types or not scales.observation_size or (table.axes and not coarse))


def _thinned(drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Actions and probabilities that stand for many draws, (rows, draws, size)."""
    ordered = np.array([own[np.lexsort(own.T[::-1])] for own in drawn])
    starts = np.pad(np.diff(ordered, axis=1).any(2), ((0, 0), (1, 0)), constant_values=True)
    if (most := starts.sum(1).max()) > _FEW_ACTIONS:
        kept = ordered[:, _OVERSAMPLING // 2 :: _OVERSAMPLING].astype(np.float32)
        return kept, np.full(kept.shape[:2], 1 / kept.shape[1])
    actions, probabilities = ordered[:, :1].repeat(most, axis=1), np.zeros((len(drawn), most))
    for row, places in enumerate(map(np.flatnonzero, starts)):
        actions[row, : len(places)] = ordered[row, places]
        probabilities[row, : len(places)] = np.diff(places, append=drawn.shape[1]) / drawn.shape[1]
    return actions, probabilities
