"""Judges a model's solution, which the evaluator has scored in the model's game, by real plays."""

import numpy as np

from nashflock_games.errors import GameError
from nashflock_solver.methods.surrogate.certain_gap import PLATEAU_PLAYS, certain_gap
from nashflock_solver.methods.surrogate.comparison import Comparison, PlayerCheck
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.surrogate.probes import kink_in
from nashflock_solver.methods.surrogate.sampled_gap import SampledGap
from nashflock_solver.methods.surrogate.windows import covers_part, is_shut_out


def check_players(seen: Comparison, pool: Pool, rng: np.random.Generator) -> list[PlayerCheck]:
    if not seen.following.any():
        raise GameError(
            "The game fails wherever everyone follows the solution so far, so nothing can be said of it. "
            "Mend the game there, let it pay a fine instead of failing, or narrow the bounds."
        )
    if seen.solution.strategy.shared:
        return [_check(seen, 0, pool, rng)] * seen.columns.players
    checks = [_check(seen, player, pool, rng) for player in range(seen.columns.players)]
    stakes = [check.evaluation.stake or 0 for check in checks]
    for player, (found, reply) in enumerate(checks):
        if is_shut_out(stakes, player) and covers_part(seen.spaces[player], seen.window(player)):
            # No fall in payoff marks the window's edge, so as much as the others have may lie beyond it.
            beyond = (~seen.inside[seen.rows(player)]).sum()
            hidden = max(stakes) * min(PLATEAU_PLAYS / max(beyond, 1), 1)
            checks[player] = PlayerCheck(found.model_copy(update={"high": float(found.high + hidden)}), reply)
    return checks


def _check(seen: Comparison, player: int, pool: Pool, rng: np.random.Generator) -> PlayerCheck:
    findings, space = seen.solution.findings, seen.spaces[player]
    modelled, usual = findings.evaluation.players[player], seen.residuals[seen.following, player]
    deviations = seen.fresh[seen.fresh.explorers == player]
    most_stake = kink_in(space, deviations.inputs[:, seen.columns.action(player)], deviations.payoffs[:, player]).stake
    corrected = {
        "payoff": float(modelled.payoff + seen.solution.model.means[player] + usual.mean()),
        "payoff_error": float(np.hypot(modelled.payoff_error, usual.std() / len(usual) ** 0.5)),
        "stake": min(findings.stakes[player], most_stake),
    }
    modelled = modelled.model_copy(update=corrected)
    if not space.leaves_a_choice:
        return PlayerCheck(modelled, space.anchor)
    if findings.certain and not seen.fresh.noisy:
        return certain_gap(seen, player, modelled, most_stake, rng)
    return SampledGap(seen, player, pool, rng).check(modelled)
