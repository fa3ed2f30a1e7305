"""The two pieces of heavy work in a pass: checking the last solution, and making the next."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from nashflock_games.spaces import Bounds
from nashflock_solver.core.method import Setup, Verdict
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.quality import CLOSE, FAR
from nashflock_solver.methods.plays.table import EVERYONE, NEWTONS_PASS, PlayTable
from nashflock_solver.methods.surrogate.checking import check_players
from nashflock_solver.methods.surrogate.comparison import Comparison
from nashflock_solver.methods.surrogate.model_game import ModelSolver, actions_of, model_game, only_the_model
from nashflock_solver.methods.surrogate.models.choosing import CONFIRMED, EXACT, Fit, fit_model
from nashflock_solver.methods.surrogate.models.model import Model
from nashflock_solver.methods.surrogate.plan import SurrogatePlan
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.surrogate.results import Check, Findings, ModelSolution, bounds_of
from nashflock_solver.methods.surrogate.verdicts import verdict_for
from nashflock_solver.methods.surrogate.windows import Windows

# Unless one play tells all, a model is fitted again only once the plays have grown so much.
_REFITTING_GROWTH, _SURVEY_GROWTH = 3.0, 1.8
# The effort for a solution that only says where to play next.
_EARLY_EFFORT = 0.15
# Plays within so many windows are fitted to, and the nearest others if those are too few for each number.
_FITTED_WINDOWS, _FEWEST_PER_INPUT, _MOST_LOCAL_PER_INPUT = 1.3, 14, 600
_FEW_PLAYS = 500
# Where a model is this poor, real best replies lead the way, if so many plays for each number have found them.
_POOR_FIT, _PLAYS_TO_LEAD = 0.015, 20
_DRAWS = 2048
_USELESS_FIT, _SHARED = 0.6, 0.5
_POOL_STREAM = 2**32


class PoorFit(Exception):
    """Direct training would do better with the plays that are left."""


def _is_poor(fit: Fit, most_error: float, plays: PlayTable, noisy: bool) -> bool:
    return _drowned(plays, fit.model, fit.error) if noisy and most_error else fit.error > max(most_error, EXACT)


def _drowned(plays: PlayTable, model: Model, error: float) -> bool:
    """Noise is no fault of the model, unless plays on one state share it. Direct training takes their differences."""
    effects = np.array([plays.own_effect(player) for player in range(plays.columns.players)])
    return bool(error > _USELESS_FIT and 0 < effects.mean() < _SHARED * error * model.spreads.mean())


class Passes:
    def __init__(self, plan: SurrogatePlan, setup: Setup, windows: Windows, start: Strategy | None) -> None:
        self._plan, self._setup, self._windows, self._start = plan, setup, windows, start

    @cached_property
    def _pool(self) -> Pool:
        rng = np.random.default_rng([*self._setup.entropy, _POOL_STREAM])
        return Pool(self._setup.simulator, self._plan.columns, rng, self._plan.pool)

    def check(self, plays: PlayTable, solution: ModelSolution, rng: np.random.Generator) -> Check:
        fresh = plays[(plays.passes > solution.findings.pass_index) & (plays.explorers != EVERYONE)]
        seen = Comparison(solution, fresh, self._setup.scales.spaces)
        checks = check_players(seen, self._pool, rng)
        verdict = verdict_for(solution, [each.evaluation for each in checks], seen.error, len(fresh), len(plays))
        reply = tuple(np.concatenate([each.reply for each in checks]).tolist())
        last = plays.passes.max() == len(self._plan.passes) - 1
        verdict = Verdict(evaluation=verdict.evaluation, settled=verdict.settled or bool(last and self._plan.handover))
        gives_up = len(plays) <= (self._plan.handover or 0) and _drowned(plays, solution.model, seen.error)
        return Check(verdict=verdict, error=seen.error, reply=reply, gives_up=gives_up and not verdict.settled)

    def solve(
        self, plays: PlayTable, last: ModelSolution | None, check: Check | None, rng: np.random.Generator
    ) -> ModelSolution | None:
        """None if the last solution stands."""
        closing = bool(plays.passes.max() == len(self._plan.passes) - 2)
        if last and check and not self._is_due(len(plays), last.findings, check, closing):
            return None
        if not (last and check and last.findings.certain):
            return self._solve_in(self._window(last, check), plays, last, check, closing, rng)
        # Within a small window a game that needs a mixture may seem to have a pure equilibrium. So look at all of it
        # again while a pure solution stays far off, and whenever the window's own model calls for a mixture.
        found, surveyed = check.verdict.evaluation, last.findings.surveyed
        if found.low > CLOSE * (found.stake or 0) and len(plays) >= max(_SURVEY_GROWTH * surveyed, _FEW_PLAYS):
            wide, surveyed = self._solve_in(self._windows.first, plays, None, None, closing, rng), len(plays)
            if not wide.findings.certain:
                return wide
        near = self._solve_in(self._window(last, check), plays, last, check, closing, rng)
        if not near.findings.certain and surveyed < len(plays):
            wide = self._solve_in(self._windows.first, plays, None, None, closing, rng)
            return near if wide.findings.certain else wide
        return replace(near, findings=near.findings.model_copy(update={"surveyed": surveyed}))

    def _solve_in(
        self,
        window: Bounds,
        plays: PlayTable,
        last: ModelSolution | None,
        check: Check | None,
        closing: bool,
        rng: np.random.Generator,
    ) -> ModelSolution:
        plan, local = self._plan, bool(last and last.findings.certain)
        noisy, most_error = plays.noisy or plan.hidden, plan.most_error if plays.passes.max() <= 0 else None
        fit = fit_model(self._near(plays, window, local), window, noisy, 1 if closing else 0.5, rng, most_error == 0)
        if most_error is not None and _is_poor(fit, most_error, plays, noisy):
            poor = f"A model of the payoffs errs by {fit.error:.1%} of their spread"
            reason = poor if most_error else "No simple model fits the payoffs exactly, and plays are ample"
            raise PoorFit(f"{reason}, so the game is played directly.")
        effort = 1.0 if closing or fit.error <= EXACT else _EARLY_EFFORT
        must_mix = bool(last and last.findings.must_mix and last.findings.plays >= _FEW_PLAYS)
        must_mix &= bool(last and last.findings.error <= _POOR_FIT) or not closing
        start = actions_of(last.strategy) if last and local and not plan.columns.situation else None
        pool, roles = self._pool, self._setup.scales.representatives
        with only_the_model():
            game = model_game(fit.model, plan.columns, pool, self._windows.as_spaces(window), roles)
            solver = ModelSolver(fit.model, game, int(rng.integers(2**31)), effort, self._start)
            solved = solver.solve(fit.error, len(plays) < _FEW_PLAYS, must_mix, start)

        chance = plays.noisy or bool(np.ptp(self._pool.rows, axis=0).any()) or plan.hidden
        actions, certain = self._draws(solved.strategy, rng), solved.pure and not chance
        measured = check.verdict if check and local and not self._windows.holds_stakes(window, actions) else solved
        trusted = fit.error <= _USELESS_FIT and solved.evaluation.quality != "far"
        focus = self._focus(window, actions, certain, last, rng) if certain or trusted else window
        findings = Findings(
            pass_index=int(plays.passes.max()),
            plays=len(plays),
            surveyed=len(plays),
            effort=effort,
            error=fit.error,
            certain=certain,
            must_mix=solved.must_mix,
            window=np.array(window).tolist(),
            focus=np.array(focus).tolist(),
            stakes=tuple(player.stake or 0.0 for player in measured.evaluation.players),
            evaluation=solved.evaluation,
        )
        return ModelSolution(findings, fit.model, solved.strategy)

    def _is_due(self, plays: int, last: Findings, check: Check, closing: bool) -> bool:
        found = check.verdict.evaluation
        refuted = found.low > last.evaluation.high + FAR * (found.stake or 0)
        if last.certain or refuted or (last.focus != last.window and check.error > CONFIRMED):
            return True
        if check.error <= CONFIRMED and last.effort >= 1 and found.low <= last.evaluation.high:
            return False
        # A fit that the closing one would soon replace is not worth its time.
        soon = plays * _REFITTING_GROWTH**0.5 > sum(self._plan.passes[:-1])
        return closing or (plays >= _REFITTING_GROWTH * last.plays and not soon) or plays < _FEW_PLAYS

    def _window(self, last: ModelSolution | None, check: Check | None) -> Bounds:
        if last is None or check is None:
            return self._windows.first
        found, numbers = check.verdict.evaluation, len(check.reply)
        lost = last.findings.error > _POOR_FIT and found.low > CLOSE * (found.stake or 0)
        if last.findings.certain and lost and found.payoffs_used >= _PLAYS_TO_LEAD * numbers:
            return self._windows.confined(bounds_of(last.findings.window), np.array(check.reply))
        return self._windows.including(bounds_of(last.findings.focus), np.array([check.reply]))

    def _focus(
        self, window: Bounds, actions: np.ndarray, certain: bool, last: ModelSolution | None, rng: np.random.Generator
    ) -> Bounds:
        if not certain:
            return self._windows.anchored(window, np.quantile(actions, [0.01, 0.99], axis=0))
        before = (
            self._draws(last.strategy, rng)[:1] if last and last.findings.certain else np.zeros((0, len(window[0])))
        )
        return self._windows.local(window, actions[0], before)

    def _draws(self, strategy: Strategy, rng: np.random.Generator) -> np.ndarray:
        columns, dealt = self._plan.columns, self._pool.rows[rng.integers(len(self._pool.rows), size=_DRAWS)]
        return np.hstack([strategy.sample(p, dealt[:, columns.observation(p)], rng) for p in range(columns.players)])

    def _near(self, plays: PlayTable, window: Bounds, local: bool) -> PlayTable:
        """The plays that say something of the window."""
        if not local:
            # They lie in tight clusters, often on ties, and would bend a model of the whole space to fit those.
            plays = plays[plays.passes != NEWTONS_PASS]
        distances = (abs(2 * plays.actions - window[0] - window[1]) / (window[1] - window[0])).max(1)
        count = max(int((distances <= _FITTED_WINDOWS).sum()), _FEWEST_PER_INPUT * plays.columns.inputs)
        near = plays[np.sort(np.argsort(distances, kind="stable")[:count])]
        return near[-_MOST_LOCAL_PER_INPUT * plays.columns.inputs :] if local else near
