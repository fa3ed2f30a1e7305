"""Best responses searched for on real plays. Where one play tells all, a search finds ridges that no model shows."""

from typing import cast

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.evaluation.estimates import together
from nashflock_solver.evaluation.evaluator import Evaluator
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.methods.plays.recorder import Recorder
from nashflock_solver.methods.plays.table import EVERYONE, NOBODY, Columns, PlayTable
from nashflock_solver.methods.surrogate.model_game import actions_of
from nashflock_solver.methods.surrogate.results import ModelSolution


def search(
    simulator: Simulator,
    columns: Columns,
    solution: ModelSolution,
    checked: Evaluation,
    plays: int,
    index: int,
    seed: int,
) -> tuple[Evaluation, np.ndarray]:
    """What the search and the `checked` model show together, and the rows of the search's plays in pass `index`."""
    recorder, strategy = Recorder(simulator, columns, index), solution.strategy
    found = Evaluator(simulator.game, through=cast(Simulator, recorder)).evaluate(
        strategy,
        seed=seed,
        max_payoffs=plays,
        shared=strategy.follows_roles,
        good_actions=[[player.deviation.action] for player in checked.players],
    )
    description = f"{checked.description} A search on {found.payoffs_used:,} more plays went on from there."
    return together(checked, found, description), _with_explorers(np.concatenate(recorder.rows), columns, solution)


def _with_explorers(rows: np.ndarray, columns: Columns, solution: ModelSolution) -> np.ndarray:
    inputs, followed = PlayTable(columns, rows).inputs, actions_of(solution.strategy)
    moved = np.array([(inputs[:, columns.action(p)] != own.astype("f4")).any(1) for p, own in enumerate(followed)])
    explorers = np.select([moved.sum(0) == 0, moved.sum(0) == 1], [NOBODY, moved.argmax(0)], EVERYONE)
    rows[:, 1] = np.where(rows[:, 1] == EVERYONE, explorers, rows[:, 1])
    return rows
