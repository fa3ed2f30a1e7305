"""Measures a game's scales once, before training, so that the plan needs no tuning."""

from typing import Any

import numpy as np

from nashflock_games.game import Game, OneMoveGame
from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.spaces import Bounds
from nashflock_solver.calibration.jumps import find_jumps
from nashflock_solver.calibration.magnitudes import find_magnitudes
from nashflock_solver.calibration.scales import CalibrationSamples, GameScales, PlayerScales
from nashflock_solver.calibration.windows import find_windows

_SAMPLE_PLAYS = 3072
# The range of observations takes no plays, so a small budget does not narrow it.
_RANGE_STATES = 1024
_DEVIATIONS = 64
_CALIBRATION_STREAM, _SCALES_STREAM, _RANGE_STREAM, _JUMPS_STREAM = range(2**32, 2**32 + 4)
_GOOD_ACTIONS = 8
# A list of types is taken for complete if each has come up so often on average.
SIGHTINGS, _MOST_TYPE_NUMBERS, _MOST_VALUES = 12, 2048, 32


def calibrate(
    game: OneMoveGame, simulator: Simulator, seed: int, budget: int, scale_budget: int, narrow: bool = True
) -> tuple[GameScales, CalibrationSamples]:
    """Plays at most `budget` times, and up to `scale_budget` more where the bounds do not tell the scale.

    Unless it may `narrow` them, the bounds are the windows.
    """
    rng = np.random.default_rng([seed, _CALIBRATION_STREAM])
    spaces = list(game.actions)
    learners, shared = game.learners, game.representatives
    magnitudes = find_magnitudes(
        simulator, np.random.default_rng([seed, _SCALES_STREAM]), spaces, shared, scale_budget * narrow
    )
    windows = find_windows(simulator, rng, spaces, magnitudes, shared, budget // 2 * narrow)

    n = max(2, min(_SAMPLE_PLAYS, budget // (4 * (len(learners) + 1))))
    states = simulator.deal(rng, n)
    actions = [space.sample(rng, n, window) for space, window in zip(spaces, windows, strict=True)]
    payoffs = simulator.payoffs(states, actions)
    more = [simulator.deal(np.random.default_rng([seed, _RANGE_STREAM]), _RANGE_STATES)] if n < _RANGE_STATES else []
    players = []
    for player in learners:
        other = [*actions[:player], spaces[player].sample(rng, n, windows[player]), *actions[player + 1 :]]
        # What a player's own choice changes; offsets that depend on the state or on rivals drop out.
        changed = simulator.payoffs(states, other)[:, player]
        spread = np.std(changed - payoffs[:, player]) / np.sqrt(2)
        tried, paid = np.concatenate([actions[player], other[player]]), np.append(payoffs[:, player], changed)
        players.append(
            PlayerScales(
                **_seen_and_declared(simulator, player, [states, *more], windows[player]),
                payoff_offset=payoffs[:, player].mean(),
                payoff_scale=spread or np.std(payoffs[:, player]) or 1.0,
                good_actions=tried[np.argsort(-paid, kind="stable")[:_GOOD_ACTIONS]].tolist(),
            )
        )
    scales = _game_scales(simulator, players, rng, n)
    observations = [np.asarray(simulator.observe(states, player), float) for player in range(len(spaces))]
    return scales, CalibrationSamples(observations, _signatures(simulator, scales, states, actions, budget // 4))


def with_jumps(scales: GameScales, simulator: Simulator, seed: int, budget: int) -> GameScales:
    windows = [player.window for player in scales.players]
    found = find_jumps(simulator, np.random.default_rng([seed, _JUMPS_STREAM]), windows, budget)
    players = (
        scales.players[first].model_copy(update={"jumps": tuple(found[first])}) for first in scales.representatives
    )
    return scales.model_copy(update={"players": tuple(players)})


def calibrate_without_plays(simulator: Simulator, seed: int) -> tuple[GameScales, CalibrationSamples]:
    """For a run whose first stage measures the rest. An infinite bound is put at twice the greatest observation."""
    rng, game = np.random.default_rng([seed, _CALIBRATION_STREAM]), simulator.game
    states = simulator.deal(rng, _SAMPLE_PLAYS if game.observe else 1)
    observations = [np.asarray(simulator.observe(states, player), float) for player in range(game.players)]
    guess, players = 2 * max(abs(seen).max(initial=0) for seen in observations) or 1.0, []
    for player in game.learners:
        space = game.actions[player]
        window = space.window(np.where(np.isfinite(width := space.upper - space.lower), width, guess))
        seen = _seen_and_declared(simulator, player, [states], window)
        players.append(PlayerScales(**seen, payoff_offset=0.0, payoff_scale=1.0))
    return _game_scales(simulator, players, rng, len(states)), CalibrationSamples(observations, None)


def _seen_and_declared(simulator: Simulator, player: int, deals: list[States], window: Bounds) -> dict[str, Any]:
    """The fields of `PlayerScales` that need no payoffs. Later `deals` only widen the range of observations."""
    seen, *more = (np.asarray(simulator.observe(states, player), float) for states in deals)
    declared = {"space_json": simulator.game.actions[player].to_json(), "window_low": tuple(window[0])}
    return declared | {"window_high": tuple(window[1])} | described_observations(seen, np.concatenate([seen, *more]))


def described_observations(seen: np.ndarray, all_seen: np.ndarray) -> dict[str, Any]:
    """Fields of `PlayerScales`. Only the range and the few values come from `all_seen`."""
    return {
        "observation_center": tuple(seen.mean(0)),
        "observation_scale": tuple(np.where(np.ptp(seen, axis=0) > 0, seen.std(0), 1.0)),
        "observation_low": tuple(all_seen.min(0)),
        "observation_high": tuple(all_seen.max(0)),
        **_few_values(all_seen),
    }


def _few_values(seen: np.ndarray) -> dict[str, Any]:
    if not 0 < seen.shape[1] <= _MOST_VALUES:
        return {}
    if len(types := np.unique(seen, axis=0)) <= len(seen) // SIGHTINGS and types.size <= _MOST_TYPE_NUMBERS:
        return {"observation_types": types.tolist()}
    values: list[list[float]] = [
        own.tolist() if len(own := np.unique(column)) <= _MOST_VALUES else [] for column in seen.T
    ]
    return {"observation_values": values} if any(values) else {}


def _game_scales(simulator: Simulator, learners: list[PlayerScales], rng: np.random.Generator, n: int) -> GameScales:
    game, indices = simulator.game, simulator.game.learners
    return GameScales(
        players=tuple(learners[indices.index(first)] for first in game.representatives),
        roles=game.representatives if 1 < len(indices) < game.players else (),
        symmetric=game.symmetric,
        black_box=simulator.is_black_box,
        can_condition=simulator.can_condition,
        public_observations=simulator.can_condition and _observations_are_public(simulator, rng, indices, n),
        payoff_cost=_payoff_cost(game),
    )


def _signatures(
    simulator: Simulator, scales: GameScales, states: States, actions: list[np.ndarray], budget: int
) -> np.ndarray | None:
    """Each deviation changes one number of one player's action, so that a large term cannot hide a small one."""
    n = min(len(states), 1024, budget // (2 * _DEVIATIONS))
    if max(scales.observation_sizes) < 2 or n < 2 * _DEVIATIONS or len(actions) > _DEVIATIONS:
        return None
    deviators = np.arange(_DEVIATIONS) % len(actions)
    plays = [sampled[:_DEVIATIONS].repeat(2, axis=0) for sampled in actions]
    for index, player in enumerate(deviators):
        space = scales.spaces[player]
        changed = index // len(actions) % space.size if space.separable else slice(None)
        plays[player][2 * index + 1, changed] = actions[player][_DEVIATIONS + index, changed]
    repeated = simulator.take(states, np.repeat(np.arange(n), 2 * _DEVIATIONS))
    payoffs = simulator.payoffs(repeated, [np.tile(pairs, (n, 1)) for pairs in plays]).reshape(n, _DEVIATIONS, 2, -1)
    before, after = payoffs[:, np.arange(_DEVIATIONS), :, deviators].T
    rounding = np.abs(before).max(0) * (1e-12 if simulator.is_black_box else 1e-6)
    return np.column_stack([_ranks(*column) for column in zip((after - before).T, rounding, strict=True)])


def _ranks(gains: np.ndarray, rounding: float) -> np.ndarray:
    """Ranks keep a fine or a large unit from drowning the rest. Gains that differ by rounding alone share one."""
    order = np.argsort(gains, kind="stable")
    groups = np.cumsum(np.diff(gains[order], prepend=gains.min()) > rounding)
    sizes = np.bincount(groups)
    return (sizes.cumsum() - sizes / 2)[groups][np.argsort(order)] / len(gains)


def _observations_are_public(simulator: Simulator, rng: np.random.Generator, learners: list[int], n: int) -> bool:
    states = simulator.deal(rng, n)
    seen = [simulator.observe(states, player) for player in range(len(simulator.observation_sizes))]
    for player in learners:
        again = simulator.deal_given(rng, player, seen[player])
        if not all(np.array_equal(simulator.observe(again, other), before) for other, before in enumerate(seen)):
            return False
    return True


def _payoff_cost(game: OneMoveGame) -> float:
    if not isinstance(game, Game):
        return 1.0
    from nashflock_solver.simulation.cost import payoff_cost

    return payoff_cost(game)
