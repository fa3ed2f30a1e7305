"""Evaluates any strategy of a black box on a small budget, through a model of its payoffs."""

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.calibration.calibrate import calibrate_without_plays
from nashflock_solver.core.method import Problem
from nashflock_solver.core.settings import Settings
from nashflock_solver.evaluation.evaluator import Evaluator
from nashflock_solver.evaluation.outcomes import distances_and_statistics
from nashflock_solver.evaluation.profile import Profile, Sampler
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.methods.plays.table import PlayTable
from nashflock_solver.methods.surrogate.checking import check_players
from nashflock_solver.methods.surrogate.comparison import Comparison
from nashflock_solver.methods.surrogate.design import Explorer, design_around
from nashflock_solver.methods.surrogate.method import SurrogateMethod
from nashflock_solver.methods.surrogate.model_game import evaluation_plays, model_game, only_the_model
from nashflock_solver.methods.surrogate.models.choosing import fit_model
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.surrogate.results import Findings, ModelSolution
from nashflock_solver.methods.surrogate.scouting import declared_window
from nashflock_solver.methods.surrogate.verdicts import verdict_for
from nashflock_solver.methods.surrogate.windows import Windows

# The rest goes to a search, which may find a narrow peak that the model's plays all missed.
_FITTING_SHARE, _CHECKING_SHARE = 0.25, 0.45
_POOR_FIT = 0.15


class _Given:
    """A sampler that looks like a stage's strategy, and is refused if it strays."""

    def __init__(self, profile: Profile, shared: bool) -> None:
        self._profile, self.shared = profile, shared

    def sample(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._profile.sample(rng, player, observations)


def evaluate_by_model(
    simulator: Simulator,
    sampler: Sampler,
    profile: Profile,
    seed: int,
    budget: int,
    shared: bool,
    rng: np.random.Generator,
) -> Evaluation | None:
    """None if no model fits."""
    game = simulator.game
    scales, samples = calibrate_without_plays(simulator, seed)
    stage = SurrogateMethod().plan(
        Problem(simulator, Settings.model_validate({}), scales, samples, budget, None, False)
    )
    columns, strategy, actions = (
        stage.columns,
        _Given(profile, shared and simulator.game.symmetric),
        np.hstack(profile.pilot.actions),
    )
    windows = Windows(scales.spaces, declared_window(scales))
    window = windows.around(actions)

    design = design_around(
        simulator, strategy.sample, Windows(scales.spaces, window), int(_FITTING_SHARE * budget), rng
    )
    plays = PlayTable(columns, design.play(simulator, columns, 0)).sound
    fit = fit_model(plays, window, plays.noisy or stage.hidden, 1.0, rng)
    if fit.error > _POOR_FIT or not np.ptp(plays.payoffs, axis=0).all():
        return None
    pool = Pool(simulator, columns, rng, stage.pool)
    with only_the_model():
        evaluator = Evaluator(model_game(fit.model, columns, pool, windows.as_spaces(window), game.representatives))
        free_plays = evaluation_plays(evaluator, shared, 1.0)
        modelled = evaluator.evaluate(sampler, seed=seed, max_payoffs=free_plays, shared=shared)
    ends = np.array(window).tolist()
    findings = Findings(
        pass_index=0,
        plays=len(plays),
        effort=1.0,
        error=fit.error,
        certain=False,
        must_mix=False,
        window=ends,
        focus=ends,
        stakes=tuple(player.stake or 0.0 for player in modelled.players),
        evaluation=modelled,
    )
    solution = ModelSolution(findings, fit.model, strategy)  # type: ignore[arg-type]
    design = Explorer(simulator, windows, solution, rng).design(columns, int(_CHECKING_SHARE * budget), True)
    fresh = PlayTable(columns, design.play(simulator, columns, 1)).sound
    seen = Comparison(solution, fresh, scales.spaces)
    players = [check.evaluation for check in check_players(seen, pool, rng)]
    found = verdict_for(solution, players, seen.error, len(fresh), 0).evaluation
    return distances_and_statistics(
        found, simulator, sampler, rng, modelled=solution.modelled_payoffs(simulator, columns)
    )
