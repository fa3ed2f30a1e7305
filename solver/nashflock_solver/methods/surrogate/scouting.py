"""Calibration from the surrogate's own plays: the scale of actions before the first pass, and of payoffs from it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.spaces import Bounds
from nashflock_solver.calibration.magnitudes import find_magnitudes
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.calibration.windows import find_windows
from nashflock_solver.core.method import PLAYS, Arrays
from nashflock_solver.methods.surrogate.plays import EVERYONE, SCOUTING_PASS, Columns, PlayLog, as_rows
from nashflock_solver.methods.surrogate.states import situations

_GOOD_ACTIONS = 8


class Recorder:
    """A simulator that keeps the plays that are made through it."""

    def __init__(self, simulator: Simulator, columns: Columns, pass_index: int) -> None:
        self._simulator, self._columns, self._pass_index = simulator, columns, pass_index
        self.rows = [np.zeros((0, columns.width), np.float32)]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)

    def payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        rounded = [action.astype(np.float32) for action in actions]
        payoffs = self._simulator.payoffs(states, rounded)
        inputs = np.hstack([situations(self._simulator, states, self._columns), *rounded])
        explorers, left_out = np.full(len(inputs), EVERYONE), self._simulator.left_out
        self.rows.append(as_rows(self._pass_index, explorers, inputs, payoffs.clip(-1e30, 1e30), left_out))
        return payoffs


def declared_window(scales: GameScales) -> Bounds:
    low, high = zip(*((player.window_low, player.window_high) for player in scales.players), strict=True)
    return np.concatenate(low), np.concatenate(high)


def scout(
    simulator: Simulator, scales: GameScales, columns: Columns, budget: int, rng: np.random.Generator
) -> tuple[Bounds, np.ndarray]:
    """A window for all players, and the rows of the plays that it took."""
    recorder, shared = Recorder(simulator, columns, SCOUTING_PASS), scales.representatives
    magnitudes = find_magnitudes(cast(Simulator, recorder), rng, scales.spaces, shared, budget)
    low, high = zip(*find_windows(simulator, rng, scales.spaces, magnitudes, shared, 0), strict=True)
    return (np.concatenate(low), np.concatenate(high)), np.concatenate(recorder.rows)


def measured_scales(scales: GameScales, columns: Columns, arrays: Arrays) -> GameScales:
    """For the stages that follow."""
    plays = PlayLog(columns, arrays[PLAYS]).sound
    plays, players = plays[plays.passes == 0], {}
    if not len(plays):
        return scales
    for player in sorted(set(scales.representatives)):
        paid, spread = plays.payoffs[:, player], plays.own_effect(player)
        low, high = (np.append(np.zeros(columns.situation), end)[columns.action(player)] for end in arrays["window"])
        good = plays.inputs[np.argsort(-paid, kind="stable")[:_GOOD_ACTIONS], columns.action(player)]
        measured = {"window_low": low.tolist(), "window_high": high.tolist(), "good_actions": good.tolist()}
        measured |= {"payoff_offset": paid.mean(), "payoff_scale": spread or paid.std() or 1.0}
        players[player] = scales.players[player].model_validate(scales.players[player].model_dump() | measured)
    return scales.model_copy(update={"players": tuple(players[first] for first in scales.representatives)})
