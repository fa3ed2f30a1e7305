"""Calibration from the surrogate's own plays: the scale of actions before the first pass, and of payoffs from it."""

from typing import cast

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_games.spaces import Bounds
from nashflock_solver.calibration.magnitudes import find_magnitudes
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.calibration.windows import find_windows
from nashflock_solver.core.method import PLAYS, Arrays
from nashflock_solver.methods.plays.recorder import Recorder
from nashflock_solver.methods.plays.table import SCOUTING_PASS, Columns, PlayTable

_GOOD_ACTIONS = 8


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
    plays = PlayTable(columns, arrays[PLAYS]).sound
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
