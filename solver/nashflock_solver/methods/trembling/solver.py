"""Runs the passes, and keeps the best one's policies. It can be stored between any two segments."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import Decisions, new_seeds
from nashflock_games.policies import FeaturePolicy, Policy, UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_solver.calibration.episodes import game_scales, learned_scales
from nashflock_solver.core.method import Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.episodes.evaluator import Assessment, assess, surely_gained
from nashflock_solver.evaluation.episodes.player import Gap
from nashflock_solver.learning.fitting import listed_numbers
from nashflock_solver.learning.learner import Learner
from nashflock_solver.learning.mover import Mover
from nashflock_solver.learning.passes import SEGMENTS, Pass
from nashflock_solver.learning.starts import imitation, softened, window_of
from nashflock_solver.learning.threats import Threat
from nashflock_solver.learning.trembles import RECORDED
from nashflock_solver.methods.trembling.courses import (
    WRONG_IN_A_TRIAL,
    Course,
    Reading,
    beats,
    best_of,
    check_of,
    next_course,
    saturates,
)
from nashflock_solver.methods.trembling.plan import SCALES, SHOWN, VERDICT, TremblingPlan
from nashflock_solver.methods.trembling.stored import (
    movers_from_arrays,
    movers_to_arrays,
    threats_from_arrays,
    threats_to_arrays,
)
from nashflock_solver.record import Record, as_array
from nashflock_solver.strategies.policies import policies_from_arrays, policies_to_arrays, with_prefix, without_prefix

_MOST_STEPS = 600
_CROSS_CHECK_DIVISOR, _CONFIRMING = 16, 4
_TO_SEE_A_START = 256


class _Progress(Record):
    spent: int = 0
    readings: tuple[Reading, ...] = ()
    # The course that is under way, and how many of its segments are done.
    course: Course | None = None
    segment: int = 0
    has_chance: bool | None = None
    decisions: float = 1.0


class TremblingSolver:
    def __init__(self, stage: TremblingPlan, setup: Setup, start: Sampler | None, resumed: Candidate | None) -> None:
        self._stage, self._setup, self._simulator = stage, setup, setup.episodes
        self._game, self._round = self._simulator.game, resumed.round if resumed else 0
        self._start = start.policies if isinstance(start, Strategy) else {}
        fixed = {agent.player for agent in self._game.fixed_policies}
        self._leaders = {
            player: first for player, first in enumerate(self._game.representatives) if player not in fixed
        }
        state = resumed.state if resumed else {}
        self._progress = _Progress.model_validate_json(state["progress"].tobytes()) if resumed else _Progress()
        self._paid_before = self._progress.spent
        self._movers, self._threats = without_prefix("movers/", state), without_prefix("threats/", state)
        # The best pass: its movers, and its strategy with the verdict.
        self._kept, self._best = without_prefix("kept/", state), without_prefix("best/", state)

    def candidates(self) -> Iterator[Candidate]:
        if not self._round:
            yield Candidate(0, self._state(self._at_random()))
        each = self._stage.rounds // self._stage.passes
        while course := self._progress.course or self._next_course():
            index = len(self._progress.readings)
            warm = course.warm or bool(self._start and not index)
            plan = Pass.of(course.episodes - self._check_of(course), _MOST_STEPS, warm)
            plan = plan._replace(steps=self._stage.steps or plan.steps)
            if not self._progress.segment:
                self._movers = self._kept if course.warm else {} if index else movers_to_arrays(self._started())
            for segment in range(self._progress.segment, SEGMENTS):
                with threadpool_limits(1):
                    plan.run_segment(learner := self._learner(course), segment, self._rng(segment))
                self._movers, known = movers_to_arrays(learner.movers), {"has_chance": learner.has_chance}
                self._threats |= threats_to_arrays(learner.threats)
                self._note(course=course, segment=segment + 1, decisions=learner.decisions, **known)
                if (round := index * each + each * (segment + 1) // (SEGMENTS + 1)) > self._round:
                    self._round = round
                    yield Candidate(round, self._state(self._strategy(learner, {})))
            with threadpool_limits(1):
                is_settled = self._check(self._learner(course), course)
            self._round = (index + 1) * each
            yield Candidate(self._round, self._state(self._best), last=is_settled)
            if is_settled:
                return

    @property
    def _left(self) -> int:
        return self._stage.episodes - self._paid_before - self._simulator.payoffs_used

    def _rng(self, part: int) -> np.random.Generator:
        return np.random.default_rng([*self._setup.entropy, len(self._progress.readings), part])

    def _note(self, **changes: object) -> None:
        spent = self._paid_before + self._simulator.payoffs_used
        self._progress = self._progress.model_copy(update={"spent": spent, **changes})

    def _next_course(self) -> Course | None:
        readings, total = self._progress.readings, self._stage.episodes
        if self._stage.passes == 1 and not readings:
            return Course(family="pure", warm=False, episodes=total, is_last=True)
        has_lines = not all(listed_numbers(space).all() for space in self._game.moves.values())
        return next_course(readings, total, total - self._progress.spent, has_lines)

    def _check_of(self, course: Course) -> int:
        return check_of(course, self._progress.readings, self._stage.episodes)

    def _learner(self, course: Course) -> Learner:
        """Always from arrays, so that a run that is resumed has the very bits of one that is not."""
        learner = Learner(self._simulator, self._leaders, movers_from_arrays(self._movers), {})
        scales = self._setup.scales
        learner.family, learner.has_chance = course.family, self._progress.has_chance
        learner.decisions = self._progress.decisions
        learner.threats = threats_from_arrays(self._threats) if course.warm else {}
        learner.windows = {agent: own.window for agent, own in zip(scales.agents, scales.players, strict=True)}
        return learner

    def _started(self) -> dict[Agent, Mover]:
        """The user's start, as policies that can learn. Its bounds may be another game's."""
        if not self._start:
            return {}
        rng, moves, movers = self._rng(SEGMENTS + 1), self._game.moves, {}
        start = {agent: replace(own, space=moves[agent.move]) for agent, own in self._start.items()}
        seeds = new_seeds(rng, min(_TO_SEE_A_START, self._stage.episodes // 100 + 1))
        for agent, made in self._simulator.run(start, seeds, recorded=RECORDED).decisions.items():
            if self._leaders.get(agent.player) == agent.player and agent in start:
                space, own, seen = moves[agent.move], start[agent], made.observations
                if not (isinstance(own, FeaturePolicy) and _has_the_choices(own, self._start[agent])):
                    own = imitation(space, seen, made.actions, rng)
                movers[agent] = Mover.of(own, window_of(space, seen, made.actions), seen, warm=True)
        return movers

    def _check(self, learner: Learner, course: Course) -> bool:
        """Returns whether the run ends."""
        readings, policies = self._progress.readings, learner.policies(averaged=True)
        budget = min(self._check_of(course) * (1 + course.is_last), self._left)
        spare = budget // _CROSS_CHECK_DIVISOR * bool(readings)
        leads = {player: own.plans for player, own in threats_from_arrays(self._threats).items()}
        found = assess(self._simulator, policies, leads, budget - spare, self._rng(SEGMENTS))
        reading = Reading.of(course, found.evaluation, found.has_chance)
        longer = min(_CONFIRMING * budget, self._left)
        if not (readings or _trapped(found)) and saturates([reading], self._stage.episodes) and longer > budget:
            # Only now is it known that there is no chance, and that a longer search for narrow deviations would pay.
            found = assess(self._simulator, policies, leads, longer, self._rng(SEGMENTS + 3))
            reading = Reading.of(course, found.evaluation, found.has_chance)
        if readings and not beats(reading, readings, self._stage.episodes):
            # The earlier check may have overlooked what this one has found.
            earlier = policies_from_arrays(self._best)
            gained = surely_gained(self._simulator, earlier, found, spare, self._rng(SEGMENTS + 2))
            reading = reading.model_copy(update={"was_best": bool(gained > best_of(readings).high)})
        readings = (*readings, reading)
        self._note(readings=readings, course=None, segment=0)
        if (reading.was_best or course.warm) and len(self._leaders) > 1:
            self._threats = threats_to_arrays(_with_threats_of(found, learner.threats))
        if reading.was_best:
            self._kept, self._best = self._to_go_on_from(learner, found, course), self._strategy(learner, found.path)
            best = found.evaluation
        else:
            best = Verdict.model_validate_json(self._best[VERDICT].tobytes()).evaluation
        self._movers = {}
        is_exact = bool(best.stake) and best.high <= self._stage.settled_share * (best.stake or 0)
        is_over = is_exact or self._next_course() is None
        verdict = Verdict(evaluation=best, settled=is_over, gave_up=is_over and not is_exact)
        self._best = self._best | {VERDICT: as_array(verdict)}
        return is_over

    def _to_go_on_from(self, learner: Learner, found: Assessment, course: Course) -> Arrays:
        """The player who is deepest in a trap, for what it has at stake, takes up its response."""
        # One whose rivals have been guarding against it has tried that already.
        gaps = [gap for player, gap in _trapped(found).items() if player not in learner.threats]
        if course.family == "cells" or not gaps:
            return self._movers
        movers = dict(learner.movers)
        for agent, policy in max(gaps, key=lambda gap: gap.gain / (gap.stake + gap.gain)).response.items():
            if before := movers.get(agent):
                window = policy.space.window(before.width)
                movers[agent] = Mover.of(softened(policy, before.seen), window, before.seen, warm=True)
        return movers_to_arrays(movers)

    def _strategy(self, learner: Learner, path: dict[Agent, Decisions]) -> Arrays:
        """A player who shares a policy has it only at the moves that it has been seen to make."""
        policies, scales, made = learner.policies(averaged=True), {}, {}
        for leader, mover in learner.movers.items():
            typical = path[leader].observations if leader in path else mover.seen
            made[leader] = learned_scales(mover.policy.space, mover.seen, typical)
        for agent in policies:
            scales[agent] = made[Agent(self._leaders[agent.player], agent.move)]
        return policies_to_arrays(policies) | {SCALES: as_array(game_scales(self._game, scales, policies))}

    def _at_random(self) -> Arrays:
        scales = self._setup.scales
        policies: Policies = {
            agent: UniformPolicy(own.space, *own.window)
            for agent, own in zip(scales.agents, scales.players, strict=True)
        }
        return policies_to_arrays(policies) | {SCALES: as_array(scales)}

    def _state(self, shown: Arrays) -> Arrays:
        parts = {
            "movers/": self._movers,
            "threats/": self._threats,
            "kept/": self._kept,
            "best/": self._best,
            SHOWN: shown,
        }
        arrays = {name: own for prefix, part in parts.items() for name, own in with_prefix(prefix, part).items()}
        return arrays | {"progress": as_array(self._progress)}


def _trapped(found: Assessment) -> dict[int, Gap]:
    """Where much can surely be gained, the players who gain the most."""
    if found.evaluation.low <= WRONG_IN_A_TRIAL * (found.evaluation.stake or 0):
        return {}
    least = max((gap.gain - gap.margin for gap in found.gaps.values()), default=0) / 2
    return {player: gap for player, gap in found.gaps.items() if gap.gain - gap.margin > max(least, 0)}


def _with_threats_of(found: Assessment, threats: dict[int, Threat]) -> dict[int, Threat]:
    """A plan is a threat if it gains about as much as a trapped player's response."""
    threats = dict(threats)
    for player, gap in _trapped(found).items():
        if (plan := gap.plan) and plan.gain and plan.gain > gap.gain / 2:
            known = threats.get(player)
            threats[player] = known.with_plan(plan.substitutions) if known else Threat.of(plan.substitutions, plan.gain)
    return threats


def _has_the_choices(policy: Policy, before: Policy) -> bool:
    """Whether its atoms are still the choices that they were in the space that it was made for."""
    return not policy.space.discrete.any() or policy.space == before.space
