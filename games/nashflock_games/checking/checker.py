"""Finds what is wrong with a game before a run spends time on it."""

import time
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from nashflock_games import limits
from nashflock_games.blame import brief, describe_play, raised, wrong_shape
from nashflock_games.checking import claims, repeatability
from nashflock_games.checking.doubts import Doubts
from nashflock_games.checking.episodes import EpisodeInspection
from nashflock_games.checking.known_plays import SEED, KnownPlays
from nashflock_games.checking.own_generators import OwnGenerators
from nashflock_games.checking.report import CheckReport, duration
from nashflock_games.errors import GameError, InputError, NashflockError
from nashflock_games.game import AnyGame, BlackBoxGame, Game
from nashflock_games.playing.episodes.simulator import EpisodeSimulator
from nashflock_games.playing.factory import scorer_for
from nashflock_games.playing.probes import corner_actions, interior_actions
from nashflock_games.playing.simulator import Simulator
from nashflock_games.processes.offspring import offspring_tied

_JAX_PLAYS = 1024
_FIRST_PLAYS = 3
_CORNER_PLAYS = 8
# A false claim shows in a few plays of a game without states, and otherwise only on average.
_EXACT_CLAIM_PLAYS = 16
_RANDOM_CLAIM_PLAYS = 128
# For a simulator with a generator of its own, which may change few of its payoffs.
_SUSPECT_PLAYS = 384
# A batch takes time in proportion to its plays only if each takes so many seconds.
_DEAR_IN_A_BATCH = 2.5e-4


class _Inspection:
    def __init__(self, simulator: Simulator, report: CheckReport, max_payoffs: int | None) -> None:
        self._simulator, self._game, self._report, self._max_payoffs = simulator, simulator.game, report, max_payoffs
        self._rng = np.random.default_rng(0)
        self._plays = _FIRST_PLAYS if simulator.is_black_box else _JAX_PLAYS
        self._own_generators = OwnGenerators()
        self._deadline = float("inf")

    def run(self, partial: bool, seconds: float | None) -> None:
        game = self._game
        if seconds and self._simulator.is_black_box:
            self._deadline = time.monotonic() + seconds
        if not (self._report._try(self._shapes) and self._report._try(self._repeatable)):
            return
        self._report._try(self._corners)
        self._doubt(is_random=claims.is_random(self._simulator))
        if not (partial and self._simulator.is_black_box):
            self.finish()
        if game.sample_state_given:
            self._report._try(lambda: claims.check_conditional_sampler(self._simulator, self._rng, self._claim_plays()))
        if game.equilibrium:
            self._report._try(self._equilibrium)
        self._note_adjustments()
        if self._report.seconds_per_play is not None:
            self._report.passed.append(f"A play costs about {duration(self._report.seconds_per_play)}.")

    def finish(self) -> None:
        """The tests that take many plays of a black box."""
        if self._report.doubts.suspect:
            self._report._try(self._own_generator)
        if self._game.symmetric or len(self._game.learners) < self._game.players:
            self._report._try(self._symmetry)

    def _doubt(self, **found: bool) -> None:
        self._report.doubts = self._report.doubts._replace(**found)

    def _note_adjustments(self) -> None:
        simulator, report = self._simulator, self._report
        if simulator.singular_play:
            report.warnings.append(
                "The game is undefined at a corner of the action spaces, so such plays are made a hair inside the "
                "bounds. If the corner should pay something else, handle it in the game. "
                f"There, {simulator.singular_play}"
            )
        if not simulator.random_functions:
            return
        report.passed.append("The game draws from `np.random` or `random`, which are seeded for each play.")
        singly = sorted(simulator.random_functions & {"payoffs", "observe"})
        if singly and isinstance(self._game, BlackBoxGame) and self._game.batched:
            report.warnings.append(
                f"`{singly[0]}` draws from `np.random` or `random`, so it is called for one play at a time, in order "
                "that plays on one state share their luck. Draw those numbers in `sample_state` to play whole batches."
            )

    def _claim_plays(self) -> int:
        if not self._simulator.is_black_box:
            return _JAX_PLAYS
        doubts = self._report.doubts
        return _RANDOM_CLAIM_PLAYS if doubts.unrepeatable or doubts.is_random else _EXACT_CLAIM_PLAYS

    def _first_round(self, plays: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The same plays each time: what the players see, and what they do."""
        rng = np.random.default_rng(SEED)
        self._states = self._simulator.deal(rng, plays)
        seen = [self._simulator.observe(self._states, player) for player in range(self._game.players)]
        return seen, [interior_actions(space, rng, plays) for space in self._game.actions]

    def _shapes(self) -> str:
        if self._max_payoffs is not None:
            self._plays = max(1, min(self._plays, self._max_payoffs // 6))
        self._report.observation_sizes = sizes = self._simulator.observation_sizes
        self._game.names.require_fit("observation", sizes)
        if warning := limits.size_warning([space.size for space in self._game.actions], sizes):
            self._report.warnings.append(warning)
        self._seen, self._actions = self._first_round(self._plays)
        self._dealt = repeatability.contents(self._states.values) if self._simulator.is_black_box else b""
        with self._own_generators.watching() if self._simulator.is_black_box else nullcontext():
            self._payoffs = self._simulator.payoffs(self._states, self._actions)
        self._report.known_plays = KnownPlays.of(self._seen, self._actions, self._payoffs, self._simulator.left_out)
        self._simulator.statistics(self._states, self._actions)
        spaces = self._game.actions
        shown = f"each in {spaces[0]}" if len(set(spaces)) == 1 else f"in {', '.join(map(str, spaces))}"
        size = sizes[0] if len(set(sizes)) == 1 else sizes
        return f"Shapes: {len(spaces)} players, {shown}, with observations of size {size}."

    def _replay(self) -> np.ndarray:
        started = time.perf_counter()
        again = self._simulator.payoffs(self._states, self._actions)
        self._report.seconds_per_play = (time.perf_counter() - started) / self._plays
        self._report.cost_is_per_play = self._report.seconds_per_play >= _DEAR_IN_A_BATCH
        self._doubt(suspect=self._own_generators.may_differ())
        return again

    def _own_generator(self) -> None:
        """Makes a few plays again and again, in growing numbers, until one pays differently."""
        left = _SUSPECT_PLAYS if self._max_payoffs is None else min(_SUSPECT_PLAYS, self._max_payoffs // 2)
        _, actions = self._first_round(_FIRST_PLAYS)
        paid = np.zeros((0, _FIRST_PLAYS, self._game.players))
        while times := min(max(len(paid), 2), left // _FIRST_PLAYS):
            rows, left = np.tile(np.arange(_FIRST_PLAYS), times), left - times * _FIRST_PLAYS
            more = self._simulator.payoffs(self._simulator.take(self._states, rows), [own[rows] for own in actions])
            paid = np.concatenate([paid, more.reshape(times, *paid.shape[1:])])
            for turn, row in np.argwhere((paid != paid[0]).any(2))[:1]:
                finding = f"one play paid {brief(paid[0, row])} and then {brief(paid[turn, row])}"
                return self._not_repeatable(finding, repeatability.DRAWS_UNSEEDED)
        return None

    def _repeatable(self) -> str | None:
        again = self._replay()
        if not np.array_equal(again, self._payoffs):
            row = int(np.argmax((again != self._payoffs).any(1)))
            finding = f"one play paid {brief(self._payoffs[row])} and then {brief(again[row])}"
            if self._simulator.is_black_box and repeatability.contents(self._states.values) != self._dealt:
                play = describe_play(self._simulator.state_at(self._states, row), [own[row] for own in self._actions])
                raise InputError(f"The game is not repeatable: {finding}. {repeatability.CHANGES_ITS_STATE}\n{play}")
            self._not_repeatable(finding, repeatability.DRAWS_UNSEEDED)
            return None
        seen, _ = self._first_round(self._plays)
        same_view = all(map(np.array_equal, seen, self._seen))
        replay = same_view and self._game.sample_state and self._simulator.is_black_box
        replay = replay and time.monotonic() < self._deadline
        if not same_view or (
            replay and not np.array_equal(self._simulator.payoffs(self._states, self._actions), again)
        ):
            self._not_repeatable("the same seed dealt different states or observations", repeatability.DEALS_UNSEEDED)
            self._doubt(deals_unseeded=True)
            return None
        if isinstance(self._game, Game):
            claims.check_tracing_repeats(self._game)
        if self._plays == _JAX_PLAYS and any(o.size for o in seen) and all((o == o[0]).all() for o in seen):
            self._report.warnings.append("The observations never vary. Does `sample_state` use its key?")
        return "The same seed and actions give the same payoffs."

    def _not_repeatable(self, finding: str, consequence: str) -> None:
        if not self._simulator.is_black_box:
            raise InputError(f"The game is not repeatable: {finding}. {claims.DRAW_WITH_JAX}")
        self._doubt(unrepeatable=True, suspect=False)
        self._report.warnings.append(f"The game is not repeatable: {finding}. {consequence}")

    def _corners(self) -> str | None:
        plays = _CORNER_PLAYS if self._simulator.is_black_box else _JAX_PLAYS
        if self._max_payoffs is not None:
            plays = min(plays, (self._max_payoffs - self._simulator.payoffs_used) // 2)
        if plays < 2 or time.monotonic() + plays * (self._report.seconds_per_play or 0) > self._deadline:
            self._report.warnings.append("The corners of the spaces were not tried, to save payoffs.")
            return None
        corners = self._simulator.deal(self._rng, plays), corner_actions(self._game.actions, self._rng, plays)
        started = time.perf_counter()
        try:
            self._simulator.payoffs(*corners)
        except (InputError, GameError) as error:
            raise InputError(
                f"{error}\nThat play is at a corner of the action spaces, where strategies do go. "
                "Handle it, or narrow the space."
            ) from error
        if plays >= 2 * self._plays:
            each = (time.perf_counter() - started) / plays
            self._report.cost_is_per_play &= each >= max(0.6 * (self._report.seconds_per_play or 0), _DEAR_IN_A_BATCH)
        return None if self._simulator.singular_play else "Payoffs are finite at the corners of the spaces."

    def _symmetry(self) -> str | None:
        plays = self._claim_plays()
        if self._max_payoffs is not None:
            plays = min(plays, (self._max_payoffs - self._simulator.payoffs_used) // 3)
        noisy = self._report.doubts.unrepeatable or self._report.doubts.is_random
        claim = "symmetric=True" if self._game.symmetric else "`roles`"
        if claims.check_symmetry(self._simulator, self._rng, plays, noisy=noisy):
            return f"Nothing contradicts {claim}."
        self._report.warnings.append(f"{claim} is taken on trust: too few plays could be spared to test it.")
        return None

    def _equilibrium(self) -> str:
        assert self._game.equilibrium
        for player, (space, seen) in enumerate(zip(self._game.actions, self._seen, strict=True)):
            try:
                actions = np.asarray(self._game.equilibrium(player, seen, self._rng), float)
            except Exception as error:
                raise raised("equilibrium", error) from error
            if actions.shape != (len(seen), space.size) or not np.isfinite(actions).all():
                raise wrong_shape("equilibrium", f"finite actions of shape {(len(seen), space.size)}", actions)
        return "The known equilibrium gives actions of the right shape."


def check(
    game: AnyGame, *, max_payoffs: int | None = None, partial: bool = False, seconds: float | None = None
) -> CheckReport:
    """Plays the game a little and reports what is wrong with it.

    A black box is asked for 17 plays at most, up to 384 more if it claims symmetry, and as many again if it has a
    random generator of its own. A `partial` check leaves those to `finish_check`. Some of the 17 are left out if they
    would end after so many `seconds`.
    """
    if not isinstance(game, AnyGame):
        raise InputError(f"Expected a Game or a BlackBoxGame, or a sequential one, but got {brief(game)}.")
    return _inspected(game, CheckReport(game.name or "The game"), max_payoffs, lambda own: own.run(partial, seconds))


def finish_check(game: AnyGame, doubts: Doubts, max_payoffs: int | None) -> CheckReport:
    """What a partial check of a black box has left."""
    return _inspected(game, CheckReport(game.name or "The game", doubts=doubts), max_payoffs, lambda own: own.finish())


def _inspected(
    game: AnyGame,
    report: CheckReport,
    max_payoffs: int | None,
    inspect: Callable[[_Inspection | EpisodeInspection], None],
) -> CheckReport:
    try:
        simulator = scorer_for(game)
    except NashflockError as error:
        report.problems.append(str(error))
        return report
    try:
        with offspring_tied() if simulator.is_black_box else nullcontext():
            if isinstance(simulator, EpisodeSimulator):
                inspect(EpisodeInspection(simulator, report, max_payoffs))
            elif isinstance(simulator, Simulator):
                inspect(_Inspection(simulator, report, max_payoffs))
    finally:
        report.payoffs_used = simulator.payoffs_used
        simulator.close()
    return report
