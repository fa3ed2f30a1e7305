"""A model as a JAX game, and its solution by the methods that such a game gets."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.errors import NashflockError
from nashflock_games.game import BlackBoxGame, Game
from nashflock_games.playing.factory import simulator_for
from nashflock_games.spaces import Space
from nashflock_solver.calibration.calibrate import calibrate
from nashflock_solver.core.method import Method, MethodFailed, Problem, Stage, Unsuited
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.replica import Replica, Start
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.evaluator import Evaluator
from nashflock_solver.evaluation.quality import CLOSE, FAR
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.methods.atoms.method import AtomsMethod
from nashflock_solver.methods.plays.table import Columns
from nashflock_solver.methods.pure.learner import arrays_of_actions
from nashflock_solver.methods.pure.method import PureMethod
from nashflock_solver.methods.pure.stage import PureStage
from nashflock_solver.methods.replies.method import RepliesMethod, is_crowded
from nashflock_solver.methods.surrogate.best_replies import best_replies
from nashflock_solver.methods.surrogate.models.model import Model
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.table.method import TableMethod

logger = logging.getLogger(__name__)

_CALIBRATION_PLAYS, _CERTAIN_PLAYS = 200_000, 60_000
# A pure stage is left after this share of its rounds if NashConv is surely above this share of what is at stake.
_TRIAL_SHARE, _HOPELESS = 0.1, 0.25
# At full effort, multiples of the arithmetic that a JAX game would get.
_AMPLE_TABLE, _AMPLE_ATOMS = 2.0, 2.0
_PURE_EFFORT = 0.25
_ROUNDING = 1e-6
_FEWEST_CELLS = 20
_CERTAIN_DOUBTS = 6.0
# A spread of this share of the actions' size.
_BLUR = 0.03
_LEAST_EVALUATION_PLAYS = 12_000_000
# Every checkpoint holds a strategy or two, so the snapshots of a mixture have at most so many numbers.
_STRATEGY_NUMBERS = 2**19


@contextmanager
def only_the_model() -> Iterator[None]:
    """For work that calls none of the user's code, and so must not blame it."""
    try:
        yield
    except NashflockError as error:
        raise MethodFailed("its model of the payoffs could not be solved.") from error


def model_game(model: Model, columns: Columns, pool: Pool, spaces: list[Space], roles: tuple[int, ...]) -> Game:
    """Its payoffs are the model's less their means, and its states are drawn from the `pool`."""
    low, high = (np.concatenate([getattr(space, end) for space in spaces], dtype="f4") for end in ("lower", "upper"))

    def payoffs(situation: Array | None, actions: Sequence[Array]) -> Array:
        chosen = jnp.concatenate(actions).clip(low, high)
        return model.centred(chosen if situation is None else jnp.concatenate([situation, chosen]))

    def observe(situation: Array, player: int) -> Array:
        return situation[columns.observation(player)]

    if not columns.situation:
        return Game(spaces, payoffs, roles=roles)
    if not any(columns.observations):
        return Game(spaces, payoffs, pool.draw, roles=roles)
    given = pool.draw_given if pool.can_condition else None
    return Game(spaces, payoffs, pool.draw, observe, sample_state_given=given, roles=roles)


def evaluation_plays(evaluator: Evaluator, shared: bool, effort: float) -> int:
    return int(effort * max(2 * evaluator.default_payoffs("quick", "search", shared), _LEAST_EVALUATION_PLAYS))


def actions_of(strategy: Strategy) -> list[np.ndarray]:
    """Of a pure strategy in a game without chance."""
    nothing, rng = np.zeros((1, 0)), np.random.default_rng(0)
    return [strategy.sample(player, nothing, rng)[0] for player in range(len(strategy.spaces))]


class Solved(NamedTuple):
    strategy: Strategy
    evaluation: Evaluation
    pure: bool
    must_mix: bool


class ModelSolver:
    """`effort` is a share of the plays that a JAX game would get. A pure solution is sought from the `guess`."""

    def __init__(self, model: Model, game: Game, seed: int, effort: float, guess: Strategy | None = None) -> None:
        self._model, self._game, self._seed, self._effort, self._guess = model, game, seed, effort, guess
        simulator = simulator_for(game)
        scales, samples = calibrate(game, simulator, seed, _CALIBRATION_PLAYS, 0, narrow=False)
        self._problem = Problem(
            simulator, Settings.model_validate({"seed": seed}), scales, samples, None, None, in_auto=True
        )

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._game)

    def solve(self, error: float, few_plays: bool, must_mix: bool, start: list[np.ndarray] | None) -> Solved:
        """`error` is the model's, as a share of the payoffs' spread. A gain within it is no cause to mix.

        `start` holds the actions of an earlier pure solution, in a game without chance.
        """
        pure = self._replied(start, error) if start else None
        if not (pure or must_mix):
            pure = self._pure()
            if pure and not self._game.sample_state:
                pure = self._replied(actions_of(pure.strategy), error) or pure
        if pure:
            stake, doubt = pure.evaluation.stake or 0, error * self._model.spreads.sum()
            if pure.evaluation.low <= max((FAR if few_plays else CLOSE) * stake, self._doubts * doubt):
                return pure
        stage = self._mixing_stage()
        with closing(self._replica(stage)) as replica:
            replica.advance(stage.rounds)
            strategy = replica.strategy()
        if strategy.failed:
            if not pure:
                raise MethodFailed("its model of the payoffs could not be solved.")
            return pure
        evaluation = self._evaluate(strategy, self._effort)
        if pure and (pure.evaluation.nashconv < evaluation.nashconv or self._is_a_blur(strategy)):
            return pure
        return Solved(
            strategy, evaluation, False, not pure or pure.evaluation.low > _HOPELESS * (evaluation.stake or 0)
        )

    @property
    def _doubts(self) -> float:
        """Without chance a pure strategy is checked exactly, and its window closes in, so it gets more benefit."""
        return 1.0 if self._game.sample_state else _CERTAIN_DOUBTS

    def _is_a_blur(self, mixture: Strategy) -> bool:
        """Whether a mixture only surrounds a point, in a game without chance."""
        if self._game.sample_state:
            return False
        rng, nothing = np.random.default_rng(self._seed), np.zeros((1024, 0))
        drawn = (mixture.sample(player, nothing, rng) for player in range(self._game.players))
        return all((own.std(0) <= _BLUR * abs(own).mean(0).max()).all() for own in drawn)

    def _replied(self, start: list[np.ndarray], error: float) -> Solved | None:
        game, scales, rng = self._game, self._problem.scales, np.random.default_rng(self._seed)
        tolerance = max(error / 100, _ROUNDING) * self._model.spreads.sum()
        if not (actions := best_replies(self._model, list(game.actions), start, game.representatives, tolerance, rng)):
            return None
        strategy = Strategy(scales, PureMethod().plan(self._problem), arrays_of_actions(scales, actions))
        return Solved(strategy, self._evaluate(strategy, self._effort), True, False)

    def _pure(self) -> Solved | None:
        # Beyond this, a pure strategy would gain less than a model that is not exact is off.
        problem = replace(self._problem, warm=bool(self._guess), started=bool(self._guess))
        stage = self._plan(PureMethod(), problem, 1.0 if self._model.kind == "polynomial" else _PURE_EFFORT)
        with closing(self._replica(stage, self._guess)) as replica:
            if self._game.sample_state:
                replica.advance(int(_TRIAL_SHARE * stage.rounds))
                early = self._evaluate(replica.strategy(), 0.1)
                if early.low > _HOPELESS * (early.stake or 0):
                    return None
            replica.advance(stage.rounds)
            if replica.strategy().failed:
                return None
            found = self._evaluate(replica.strategy(), min(self._effort, _PURE_EFFORT))
            if self._effort > _PURE_EFFORT and self._game.sample_state and found.low <= CLOSE * (found.stake or 0):
                found = self._evaluate(replica.strategy(), self._effort)
            return Solved(replica.strategy(), found, True, False)

    def _mixing_stage(self) -> Stage:
        """A model's plays are too dear for atoms to do well, so a coarser table will do than for a JAX game."""
        if is_crowded(self._problem.scales):
            with suppress(Unsuited):
                return self._plan(RepliesMethod(), self._problem)
        with suppress(Unsuited):
            problem = replace(self._with_more_arithmetic(_AMPLE_TABLE), in_auto=False)
            table = TableMethod().plan(problem)
            if (
                min(space.continuous_dimensions for space in self._game.actions) <= 1
                and table.layout.cells[-1] >= _FEWEST_CELLS
            ):
                return self._plan(TableMethod(), problem, ample=_AMPLE_TABLE)
        stage = self._plan(AtomsMethod(), self._with_more_arithmetic(_AMPLE_ATOMS), ample=_AMPLE_ATOMS)
        snapshots = getattr(stage, "snapshots", 0)
        numbers = stage.memory_bytes / 4 / (8 + 3 * snapshots)
        return stage.model_copy(update={"snapshots": int(np.clip(_STRATEGY_NUMBERS / numbers - 1, 1, snapshots))})

    def _with_more_arithmetic(self, factor: float) -> Problem:
        scales = self._problem.scales
        return replace(self._problem, scales=scales.model_copy(update={"payoff_cost": scales.payoff_cost / factor}))

    def _plan(self, method: Method, problem: Problem, most: float = 1.0, ample: float = 1.0) -> Stage:
        """At most the effort `most`. Only full effort gets the `ample` arithmetic that the `problem` allows."""
        stage = method.plan(problem)
        if (effort := min(self._effort, most)) < 1:
            with suppress(Unsuited):
                return method.plan(replace(problem, budget=int(effort / ample * stage.most_plays)))
        return stage

    def _replica(self, stage: Stage, guess: Strategy | None = None) -> Replica:
        plan = RunPlan(seed=self._seed, scales=self._problem.scales, stages=(stage,))
        return Replica(self._game, plan, start=Start(guess, {}) if guess else None, log=logger.debug)

    def _plainly(self, _: None, actions: list[np.ndarray]) -> np.ndarray:
        return self._model(np.hstack(actions)) - self._model.means

    def _evaluate(self, strategy: Strategy, effort: float) -> Evaluation:
        if self._game.sample_state is None and isinstance(strategy.stage, PureStage):
            # One play tells a deviation's gain, so compiling would take longer than all of them.
            plain = BlackBoxGame(self._game.actions, self._plainly, roles=self._game.roles, batched=True)
            plays = max(_CERTAIN_PLAYS, 3000 * self._game.players)
            return Evaluator(plain).evaluate(
                strategy, seed=self._seed, max_payoffs=plays, shared=strategy.follows_roles
            )
        plays = evaluation_plays(self._evaluator, strategy.follows_roles, effort)
        return self._evaluator.evaluate(strategy, seed=self._seed, max_payoffs=plays, shared=strategy.follows_roles)
