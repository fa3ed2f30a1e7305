"""Best responses searched for on real plays. Where one play tells all, a search finds ridges that no model shows."""

from typing import cast

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.evaluation.evaluator import Evaluator
from nashflock_solver.evaluation.result import Evaluation, PlayerEvaluation
from nashflock_solver.methods.surrogate.model_game import actions_of
from nashflock_solver.methods.surrogate.plays import EVERYONE, NOBODY, Columns, PlayLog
from nashflock_solver.methods.surrogate.results import ModelSolution
from nashflock_solver.methods.surrogate.scouting import Recorder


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
    players = tuple(map(_together, checked.players, found.players))
    totals = {name: sum(getattr(player, name) or 0 for player in players) for name in ("gap", "low", "high", "stake")}
    description = f"{checked.description} A search on {found.payoffs_used:,} more plays went on from there."
    update = {"nashconv": totals.pop("gap"), **totals, "players": players, "description": description}
    update |= {"allowance": 0.0, "payoffs_used": checked.payoffs_used + found.payoffs_used}
    return checked.model_copy(update=update), _with_explorers(np.concatenate(recorder.rows), columns, solution)


def _together(checked: PlayerEvaluation, searched: PlayerEvaluation) -> PlayerEvaluation:
    """Both low ends are gains that were obtained. A high end counts unless the other's low end refutes it."""
    better = max(checked, searched, key=lambda own: own.deviation.gain).deviation
    low = max(checked.low, searched.low)
    standing = [own.high for own in (checked, searched) if own.high >= low]
    high = min(standing) if len(standing) > 1 else max(checked.high, searched.high)
    stake = checked.stake if searched.stake is None else searched.stake
    found = {"gap": low, "low": low, "high": high, "stake": stake, "deviation": better, "responses": (better,)}
    return checked.model_copy(update=found)


def _with_explorers(rows: np.ndarray, columns: Columns, solution: ModelSolution) -> np.ndarray:
    inputs, followed = PlayLog(columns, rows).inputs, actions_of(solution.strategy)
    moved = np.array([(inputs[:, columns.action(p)] != own.astype("f4")).any(1) for p, own in enumerate(followed)])
    explorers = np.select([moved.sum(0) == 0, moved.sum(0) == 1], [NOBODY, moved.argmax(0)], EVERYONE)
    rows[:, 1] = np.where(rows[:, 1] == EVERYONE, explorers, rows[:, 1])
    return rows
