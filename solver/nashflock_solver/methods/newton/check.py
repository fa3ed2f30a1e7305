"""Gathers the evidence on a point: each player's local model, its search for deviations, and fresh scores."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.playing.corners import HAIRS
from nashflock_games.playing.simulator import States
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.evaluation.simulator import EvaluationSimulator
from nashflock_solver.evaluation.situations import Findings
from nashflock_solver.evaluation.stakes import measure_stakes, stake_payoffs
from nashflock_solver.methods.newton.deviations import DeviationSearch, Rounds
from nashflock_solver.methods.newton.differences import hessian_plays
from nashflock_solver.methods.newton.iteration import MOST_NUMBERS, Iteration
from nashflock_solver.methods.newton.layout import Layout
from nashflock_solver.methods.newton.local_model import LocalModel
from nashflock_solver.methods.newton.plays import FEWEST_STATES, Plays
from nashflock_solver.methods.newton.sampling import margin, mean, standard_error
from nashflock_solver.methods.newton.smoothness import disagreement, is_rough
from nashflock_solver.strategies.pure import PureProfile

# Actions that a full search tries on a line, and the fewest that any tries for each dimension.
FULL_SEARCH, _LEAST_PER_DIMENSION = 300, 12
# With chance: the most states for the local models, and the fewest and the most for the fresh scores.
_MOST_MODEL_STATES, _FEWEST_FRESH_STATES, _MOST_FRESH_STATES = 1024, 64, 4096
# Successive halving: the candidates that each round keeps, and its share of the plays.
_HALVING = ((16, 1 / 6), (4, 1 / 6), (1, 2 / 3))
# Without chance, a gain of this share of the stake is as good as none.
EXACT = 1e-6
# Enough for `measure_stakes`, for each player.
_STAKE_BUDGET = 512


def _model_plays(layout: Layout) -> int:
    return hessian_plays(layout.dimensions) + 2 * int(layout.dimensions.sum()) + 1


def _tries(layout: Layout, full: bool) -> np.ndarray:
    least = _LEAST_PER_DIMENSION * layout.dimensions
    return np.maximum(FULL_SEARCH * np.sqrt(layout.dimensions), 3 * least).astype(int) if full else least


def check_plays(layout: Layout, has_chance: bool, full: bool) -> int:
    """The fewest plays that a check needs, or the most that it can use."""
    model, search, scoring = _model_plays(layout), int(_tries(layout, full).sum()) + 1, len(layout.leaders) + 1
    if not has_chance:
        return model + search
    if full:
        return _MOST_MODEL_STATES * model + 2 * FEWEST_STATES * search + _MOST_FRESH_STATES * scoring
    return FEWEST_STATES * (model + 2 * search) + _FEWEST_FRESH_STATES * scoring


class Check:
    """Of the iteration's point. Making one fits the models, `screen` takes few plays, and `finish` the rest."""

    def __init__(self, plays: Plays, iteration: Iteration, allowed: int) -> None:
        layout, rng, self.has_chance = plays.layout, plays.rng, plays.has_chance
        self.plays, self.point, self.first_play = plays, iteration.point, plays.used
        self._end, chart = plays.used + min(allowed, plays.left), layout.chart(self.point)
        spare = max(self._left - check_plays(layout, True, full=False), 0)
        room = MOST_NUMBERS // (_model_plays(layout) * len(self.point))
        count = FEWEST_STATES + min(spare // 3 // _model_plays(layout), _MOST_MODEL_STATES - FEWEST_STATES, room)
        states, stencil = plays.deal(count if self.has_chance else 1), iteration.stencil(chart)
        narrow = stencil.central(states, repeat=True)
        # Noise matters less to the second derivatives of a wider stencil.
        wide, hessians = iteration.stencil(chart, 2).second_order(states, whole=False)
        differ, bends = disagreement(narrow, wide, stencil.widths)
        self.is_rough = is_rough(differ, bends, chart.roles)
        # A kink within a stencil hides about as much as the two disagree by, and a smooth payoff far less.
        self.within_stencil = np.bincount(chart.roles, differ * np.minimum(4 * differ / (bends + 1e-300), 1))
        self.models = {
            role: LocalModel(chart, role, iteration.units, narrow.slopes, hessians, rng)
            for role in np.flatnonzero(layout.dimensions).tolist()
        }
        self._states = plays.deal(FEWEST_STATES if self.has_chance else 1)
        self.searches = {
            role: DeviationSearch(layout, chart, model, iteration.units, len(self._states), rng)
            for role, model in self.models.items()
        }
        # With chance, half of what is left is kept for telling the best candidates from the luckiest.
        affordable = max(self._left // len(self._states) // (2 if self.has_chance else 1) - 1, 0)
        least, full = _tries(layout, full=False), _tries(layout, full=True)
        ends = [0, least.sum(), full.sum()]
        self._tries = [int(np.interp(affordable, ends, [0, *own])) for own in zip(least, full, strict=True)]
        self._baseline = self._payoffs_on(self._states) if self.has_chance else narrow.payoffs
        # The roles' payoffs at the point on the latest states, and each one's best deviation with its gains on them.
        self.payoffs = narrow.payoffs
        self.stakes: dict[int, float] = {}
        self.is_finished, self._converged = False, iteration.converged
        self.best: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def _left(self) -> int:
        return self._end - self.plays.used

    def screen(self) -> None:
        self._together({role: search.screen(self._tries[role]) for role, search in self.searches.items()})
        self._choose(self._left // 8)
        self.stakes = {role: search.stake() for role, search in self.searches.items()}
        change = max(self.stake, *map(self.sure_gain, self.models))
        if self._converged and not self.has_chance and change * CLOSE <= self.local_gain + self._rounding:
            self._measure_stakes_nearby()

    def _measure_stakes_nearby(self) -> None:
        """Players who are indifferent at an equilibrium have something at stake only once their rivals move."""
        plays, layout = self.plays, self.plays.layout
        simulator = EvaluationSimulator(plays.simulator.game, plays.simulator)
        profile = Profile(simulator, PureProfile(layout.profile(self.point)), plays.rng, FEWEST_STATES)
        profile.certain = True
        allowed = stake_payoffs(profile, min(plays.left // len(self.models), _STAKE_BUDGET))
        if allowed and len(self.models) * allowed * (1 + len(HAIRS)) <= plays.left:
            findings = {p: Findings.without_a_choice(profile, p) for p in layout.leaders[list(self.models)].tolist()}
            stakes = measure_stakes(profile, findings, np.zeros(len(layout.role_of)), allowed, plays.rng)
            self.stakes = {role: stake.size for role, stake in zip(self.models, stakes, strict=True)}

    def finish(self, may_stop: Callable[[], bool]) -> None:
        """If it `may_stop`, a game without chance is searched no further once there is a `surprise`."""
        searches, spaces = self.searches.items(), self.plays.layout.spaces
        # A game need not be defined this far from where anyone plays.
        with suppress(GameError):
            unbounded = ((role, search) for role, search in searches if not spaces[role].bounded)
            self._together({role: search.beyond(max(self._tries[role] // 16, 2)) for role, search in unbounded})
        self._together({role: search.explore(self._tries[role]) for role, search in searches}, may_stop)
        self._choose(self._left)
        self.is_finished = True

    def sure_gain(self, role: int) -> float:
        gains = self.best[role][1]
        return float(np.fmax(mean(gains) - margin(gains), 0))

    @property
    def stake(self) -> float:
        return sum(self.stakes.values())

    @property
    def local_gain(self) -> float:
        return sum(model.gain for model in self.models.values())

    @property
    def _rounding(self) -> float:
        return 1e-12 * float(np.nan_to_num(abs(mean(self.payoffs))).max())

    def surprise(self) -> np.ndarray | None:
        """The point after the greatest deviation that pays more than the local model allows, if there is one."""
        excess = {role: self.sure_gain(role) - 2 * model.high for role, model in self.models.items()}
        role = max(excess, key=excess.__getitem__)
        if excess[role] <= EXACT * self.stake + self._rounding:
            return None
        point = self.point.copy()
        point[self.plays.layout.places[role]] = self.best[role][0]
        return point

    def _payoffs_on(self, states: States) -> np.ndarray:
        return self.plays.pay(self.point, self.plays.layout.everyone(0 * self.point[None]), states)[0].T

    def _gains(self, actions: dict[int, np.ndarray], states: States, baseline: np.ndarray) -> dict[int, np.ndarray]:
        """Of each role's actions, in one call."""
        layout, roles = self.plays.layout, np.repeat(list(actions), [len(own) for own in actions.values()])
        moves = np.zeros((len(roles), len(self.point)))
        for role, own in actions.items():
            moves[np.ix_(roles == role, layout.places[role])] = own - self.point[layout.places[role]]
        paid = self.plays.pay(self.point, layout.unilateral(moves), states)
        return {role: paid[roles == role, :, role] - baseline[role] for role in actions}

    def _together(self, rounds: dict[int, Rounds], may_stop: Callable[[], bool] = bool) -> None:
        asked = {role: next(own) for role, own in rounds.items()}
        while asked:
            answers, asked = self._gains(asked, self._states, self._baseline), {}
            for role, gains in answers.items():
                with suppress(StopIteration):
                    asked[role] = rounds[role].send(gains)
            if may_stop() and not self.has_chance:
                self._choose(0)
                if self.surprise() is not None:
                    return

    def _choose(self, allowed: int) -> None:
        """Each role's best action. With chance, its gains are from states that it was not chosen on."""
        if not self.has_chance:
            for role, search in self.searches.items():
                row = np.nan_to_num(search.gains[:, 0], nan=-np.inf).argmax()
                self.best[role] = search.tried[row], search.gains[row]
            return
        field = {role: (search.tried[1:], search.gains[1:]) for role, search in self.searches.items()}
        for kept, share in _HALVING:
            count = int(share * min(allowed // (kept * len(field) + 1), _MOST_FRESH_STATES))
            if kept > 1 and count < FEWEST_STATES:
                continue
            for role, (actions, gains) in field.items():
                hopes = np.nan_to_num(mean(gains) + (kept > 1) * 2 * standard_error(gains), nan=-np.inf)
                order = np.argsort(-hopes, kind="stable")[:kept]
                field[role] = actions[order], gains[order]
            states = self.plays.deal(max(count, FEWEST_STATES))
            self.payoffs = self._payoffs_on(states)
            fresh = self._gains({role: actions for role, (actions, _) in field.items()}, states, self.payoffs)
            field = {role: (actions, np.hstack([gains, fresh[role]])) for role, (actions, gains) in field.items()}
        self.best = {role: (actions[0], fresh[role][0]) for role, (actions, _) in field.items()}
