"""The plays that Newton's method and the surrogate have paid for, as a table."""

from contextlib import suppress

import numpy as np

from nashflock.frames import play_columns
from nashflock.table_output import text_cell
from nashflock_games.errors import InputError
from nashflock_games.names import Names
from nashflock_solver.core.archive import CorruptData, unpack
from nashflock_solver.core.method import PLAYS
from nashflock_solver.givens import plays_handed_over
from nashflock_solver.methods.newton.stage import NewtonStage
from nashflock_solver.methods.plays.table import EVERYONE, MOST_INPUTS, NOBODY, PlayTable
from nashflock_solver.methods.surrogate.stage import SurrogateStage
from nashflock_solver.storage.run_folder import RunFolder

_NO_NAMES = Names()
_EXPLORERS = {NOBODY: "nobody", EVERYONE: "everyone"}


def plays_of(folder: RunFolder) -> PlayTable:
    """From what has the most: a strategy, a checkpoint, or what the methods that gave up have handed over."""
    if folder.spec.names.moves:
        raise InputError("A run of a game with several moves keeps no episodes. `solution.simulate(n)` plays new ones.")
    stage = next(iter(folder.spec.plan.stages), None)
    columns = stage.columns if isinstance(stage, SurrogateStage | NewtonStage) else None
    earlier = plays_handed_over(folder.spec, columns)
    if not (stage and columns):
        if earlier is not None:
            return earlier.sound
        raise InputError(
            "This run kept no plays. Only policy=surrogate and policy=newton do, which are the defaults for a black "
            f"box, and only of a game with up to {MOST_INPUTS} numbers."
        )
    rows = np.zeros((0, columns.width), np.float32) if earlier is None else earlier.rows
    reviewed, saved = [entry.review.round for entry in folder.history()], folder.checkpoint_rounds()
    for kind, read, rounds in (("strategy", folder.strategy, reviewed), ("checkpoint", folder.checkpoint, saved)):
        for round in (round for round in rounds if round <= stage.rounds):
            with suppress(CorruptData, InputError):
                rows = max(rows, unpack(kind, read(round))[1].get(PLAYS, rows), key=len)
    return PlayTable(columns, rows).sound


def as_csv(plays: PlayTable, given: Names = _NO_NAMES) -> str:
    columns = plays.columns
    names = ["pass", "explorer", *(f"state_{index}" for index in range(columns.state))]
    names += [
        name for p, size in enumerate(columns.observations) for name in play_columns(given, "observation", p, size)
    ]
    names += [name for p, size in enumerate(columns.actions) for name in play_columns(given, "action", p, size)]
    names += [f"payoff_{given.player_key(player)}" for player in range(columns.players)]
    lines = [list(map(text_cell, names))]
    for index, explorer, inputs, payoffs in zip(
        plays.passes, plays.explorers, plays.inputs, plays.payoffs, strict=True
    ):
        numbers = [*(f"{value:.9g}" for value in inputs), *(f"{value:.13g}" for value in payoffs)]
        lines.append([str(max(index + 1, 0)), _EXPLORERS.get(explorer, str(explorer)), *numbers])
    return "".join(",".join(line) + "\n" for line in lines)
