"""NashConv of a point with a range around it, from a quadratic model of each player's payoff and a search beyond it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.playing.simulator import States
from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.evaluation.outcomes import distances_and_statistics, summarise_statistics
from nashflock_solver.evaluation.result import Deviation, Evaluation, PlayerEvaluation
from nashflock_solver.methods.newton.deviations import DeviationSearch, Rounds
from nashflock_solver.methods.newton.differences import hessian_plays
from nashflock_solver.methods.newton.iteration import Iteration
from nashflock_solver.methods.newton.layout import Layout
from nashflock_solver.methods.newton.plays import FEWEST_STATES, Plays
from nashflock_solver.methods.newton.sampling import margin, mean, standard_error
from nashflock_solver.methods.newton.smoothness import disagreement, is_rough
from nashflock_solver.methods.newton.steps import box_step, concave

# Actions that a full search tries for each player: at least so many, and so many for each dimension.
_FULL_SEARCH, _FULL_PER_DIMENSION = 300, 40
# The share of the stake that a search may have missed falls by 1/e with each so many tries for each dimension.
_TRIES_PER_DIMENSION = 3
# With these, that share is below what `close` allows.
_LEAST_PER_DIMENSION = 12
# With chance: the most states for the model and for the fresh scores, and the draws of the model's errors.
_MOST_MODEL_STATES, _MOST_FRESH_STATES, _DRAWS = 1024, 4096, 100
# An event too rare to have come up is put at so many stakes, over the number of fresh states.
_RARE_STAKES = 3
# Without chance, a gain of this share of the stake is as good as none.
_EXACT = 1e-6


def _model_plays(layout: Layout) -> int:
    return hessian_plays(layout.dimensions) + 2 * int(layout.dimensions.sum()) + 1


def _tries(layout: Layout, full: bool) -> np.ndarray:
    dimensions = layout.dimensions
    if full:
        return np.maximum(_FULL_PER_DIMENSION * dimensions, _FULL_SEARCH) * (dimensions > 0)
    return _LEAST_PER_DIMENSION * dimensions


def verdict_plays(layout: Layout, has_chance: bool, full: bool) -> int:
    """The fewest plays that a verdict needs, or the most that it can use."""
    model, search = _model_plays(layout), int(_tries(layout, full).sum()) + 1
    if not has_chance:
        return model + search
    if full:
        return _MOST_MODEL_STATES * model + 4 * FEWEST_STATES * search + _MOST_FRESH_STATES * (len(layout.leaders) + 1)
    return FEWEST_STATES * (model + search + len(layout.leaders) + 1)


class _Model(NamedTuple):
    """One player's payoff near the point."""

    slopes: np.ndarray
    hessian: np.ndarray
    # Its best move, and its least concave direction.
    hints: np.ndarray
    gain: float
    high: float
    # Whether every slope was measured, and the stencils agree.
    holds: bool


class Check:
    """Of the iteration's point. `screen` takes few plays, and `finish` the rest of those allowed."""

    def __init__(self, plays: Plays, iteration: Iteration, allowed: int) -> None:
        self._plays, self._layout, self._units = plays, plays.layout, iteration.units
        layout, self._has_chance = plays.layout, plays.has_chance
        self._first, self._end = plays.used, plays.used + min(allowed, plays.left)
        self._chart = chart = layout.chart(iteration.point)
        self._roles = np.flatnonzero(layout.dimensions).tolist()
        count = np.clip(self._left // 2 // _model_plays(layout), FEWEST_STATES, _MOST_MODEL_STATES)
        states, stencil = plays.deal(int(count) if self._has_chance else 1), iteration.stencil(chart)
        narrow, hessians = stencil.second_order(states, whole=False)
        wide = iteration.stencil(chart, 2).central(states, repeat=True)
        self._payoffs, self._model_states = narrow.payoffs, len(states)
        differ, bends = disagreement(narrow, wide, stencil.widths)
        self.is_rough = is_rough(differ, bends, chart.roles)
        # A kink within the stencil hides about as much as the stencils disagree by, and a smooth payoff far less.
        hidden = np.bincount(chart.roles, differ * np.minimum(4 * differ / (bends + 1e-300), 1))
        self._models = {role: self._fit(role, narrow.slopes, hessians, hidden[role]) for role in self._roles}
        self._states = plays.deal(FEWEST_STATES if self._has_chance else 1)
        self._searches = {
            role: DeviationSearch(layout, chart, role, self._units, len(self._states), plays.rng)
            for role in self._roles
        }
        # With chance, half of what is left is kept for telling the best of them from the luckiest.
        affordable = self._left // len(self._states) // (2 if self._has_chance else 1) - 1
        least, full = _tries(layout, False), _tries(layout, True)
        self._tries = np.minimum(
            least * min(affordable / least.sum(), 1)
            + (full - least) * max(affordable - least.sum(), 0) / (full - least).sum(),
            full,
        ).astype(int)
        self._baseline = narrow.payoffs.T if not self._has_chance else self._at_the_point(self._states)
        self._best: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def _left(self) -> int:
        return self._end - self._plays.used

    def _fit(self, role: int, all_slopes: np.ndarray, hessians: np.ndarray, hidden: float) -> _Model:
        chart, own, rng = self._chart, self._chart.roles == role, self._plays.rng
        units, samples = self._units[chart.free][own], (all_slopes[own], hessians[np.ix_(own, own)])
        slopes, hessian = (np.nan_to_num(mean(part)) for part in samples)
        low, high = -np.minimum(chart.below[own] / units, 1 / 4), np.minimum(chart.above[own] / units, 1 / 4)
        # Numbers that a slope holds against a bound take no part in the curvature.
        loose = ((low < 0) | (slopes >= 0)) & ((high > 0) | (slopes <= 0))
        kept = np.outer(units, units) * (np.outer(loose, loose) | np.eye(len(units), dtype=bool))

        def best(slopes: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, float]:
            pull, bend = slopes * units, -concave(hessian * kept)
            scale = np.maximum(bend.diagonal(), abs(pull)) + 1e-300
            step = box_step(pull / scale, bend / scale[:, None], low, high)
            return step * units, float(pull @ step - step @ bend @ step / 2)

        step, gain = best(slopes, hessian)
        most = 2 * gain
        if (count := all_slopes.shape[1]) > 1:
            # A multiplier bootstrap, with Student's tails.
            weights = rng.standard_normal((_DRAWS, count)) / np.sqrt(count * rng.chisquare(count - 1, (_DRAWS, 1)))
            errors = [np.nan_to_num(part - mean(part)[..., None]) for part in samples]
            draws = [best(slopes + errors[0] @ weight, hessian + errors[1] @ weight)[1] for weight in weights]
            gain, most = max(2 * gain - float(np.mean(draws)), 0), float(np.quantile(draws, 0.99))
        flattest = np.zeros(len(units))
        if loose.any():
            flattest[loose] = np.linalg.eigh((hessian * kept)[np.ix_(loose, loose)])[1][:, -1] * units[loose]
        hints = np.array([step, flattest]) @ chart.basis[own][:, self._layout.places[role]]
        return _Model(slopes, hessian, hints, gain, most + hidden, not np.isnan(mean(samples[0])).any())

    def _at_the_point(self, states: States) -> np.ndarray:
        return self._plays.pay(self._chart.point, self._layout.everyone(0 * self._chart.point[None]), states)[0]

    def _gains(self, actions: dict[int, np.ndarray], states: States, baseline: np.ndarray) -> dict[int, np.ndarray]:
        """Of each role's actions, in one call."""
        layout, point = self._layout, self._chart.point
        roles = np.repeat(list(actions), [len(own) for own in actions.values()])
        moves = np.zeros((len(roles), len(point)))
        for role, own in actions.items():
            moves[np.ix_(roles == role, layout.places[role])] = own - point[layout.places[role]]
        if not len(moves):
            return {role: np.zeros((0, len(states))) for role in actions}
        gains = self._plays.pay(point, layout.unilateral(moves), states) - baseline
        return {role: gains[roles == role, :, role] for role in actions}

    def _together(self, rounds: dict[int, Rounds]) -> None:
        asked = {role: next(own) for role, own in rounds.items()}
        while asked:
            answers, asked = self._gains(asked, self._states, self._baseline), {}
            for role, gains in answers.items():
                with suppress(StopIteration):
                    asked[role] = rounds[role].send(gains)

    def screen(self) -> None:
        searches = self._searches.items()
        self._together({role: own.screen(self._tries[role], self._models[role].hints) for role, own in searches})
        self._choose(self._left // 8)

    def finish(self) -> None:
        unbounded = {role: own for role, own in self._searches.items() if not self._layout.spaces[role].bounded}
        # A game need not be defined this far from where anyone plays.
        with suppress(GameError):
            self._together({role: own.beyond(max(self._tries[role] // 16, 2)) for role, own in unbounded.items()})
        self._together({role: own.explore(self._tries[role]) for role, own in self._searches.items()})
        self._choose(self._left)

    def _choose(self, allowed: int) -> None:
        """Each role's best action, with its gains on states that it was not chosen on. It uses successive halving."""
        field = {role: (own.tried, own.gains) for role, own in self._searches.items()}
        if self._has_chance:
            field = {role: (actions[1:], gains[1:]) for role, (actions, gains) in field.items()}
        for kept, share in ((16, 1 / 6), (4, 1 / 6), (1, 2 / 3)) if self._has_chance else ((1, 0),):
            count = min(int(allowed * share) // (kept * len(field) + 1), _MOST_FRESH_STATES * share)
            if kept > 1 and count < FEWEST_STATES:
                continue
            for role, (actions, gains) in field.items():
                hopes = np.nan_to_num(mean(gains) + (kept > 1) * 2 * standard_error(gains), nan=-np.inf)
                order = np.argsort(-hopes, kind="stable")[:kept]
                field[role] = actions[order], gains[order]
            if self._has_chance:
                states = self._plays.deal(max(int(count), FEWEST_STATES))
                self._payoffs = self._at_the_point(states).T
                fresh = self._gains({role: own[0] for role, own in field.items()}, states, self._payoffs.T)
                for role, (actions, gains) in field.items():
                    field[role] = actions, np.hstack([gains, fresh[role]]) if kept > 1 else fresh[role]
        self._best = {role: (actions[0], gains[0]) for role, (actions, gains) in field.items()}

    def _stakes(self) -> dict[int, float]:
        return {role: self._searches[role].stake(model.slopes, model.hessian) for role, model in self._models.items()}

    def _sure_gain(self, role: int) -> float:
        gains = self._best[role][1]
        return float(np.fmax(mean(gains) - margin(gains), 0))

    def surprise(self) -> np.ndarray | None:
        """The point after the greatest deviation that pays more than the local model allows, if there is one."""
        least = _EXACT * sum(self._stakes().values()) + 1e-12 * np.nan_to_num(abs(mean(self._payoffs))).max()
        role = max(self._roles, key=lambda role: self._sure_gain(role) - 2 * self._models[role].high)
        if self._sure_gain(role) <= 2 * self._models[role].high + least:
            return None
        point = self._chart.point.copy()
        point[self._layout.places[role]] = self._best[role][0]
        return point

    def verdict(self, trusted: bool) -> Verdict:
        """Unless the local models are `trusted`, the range allows for the whole stake."""
        layout, stakes, fresh = self._layout, self._stakes(), self._payoffs.shape[1]
        # A player who stays out could be missing as much as the others have.
        typical = sum(stakes.values()) / len(stakes)
        roles, allowances = [], np.zeros(len(layout.leaders))
        for role, places in enumerate(layout.places):
            paid = {"payoff": mean(self._payoffs[role]), "payoff_error": standard_error(self._payoffs[role])}
            if role not in stakes:
                kept = Deviation(observation=(), action=self._chart.point[places].tolist(), gain=0)
                roles.append(PlayerEvaluation(gap=0, low=0, high=0, deviation=kept, stake=0, fixed=True, **paid))
                continue
            (action, gains), model, search = self._best[role], self._models[role], self._searches[role]
            found, low = float(np.fmax(mean(gains), 0)), self._sure_gain(role)
            # The two stencils tried four actions for each dimension.
            missed = np.exp(-((len(search.tried) - 1) / layout.dimensions[role] + 4) / _TRIES_PER_DIMENSION)
            missed += self._has_chance * _RARE_STAKES / fresh + (not (trusted and model.holds))
            allowances[role] = missed * max(stakes[role], typical, 2 * found) + search.behind_jumps()
            high = max(model.high, float(np.fmax(mean(gains) + margin(gains), 0))) + allowances[role]
            shown = Deviation(observation=(), action=action.tolist(), gain=found)
            roles.append(
                PlayerEvaluation(
                    gap=min(max(model.gain, found) if trusted else found, high),
                    low=low,
                    high=high + np.finfo(float).eps * abs(paid["payoff"]),
                    deviation=shown,
                    deviation_error=standard_error(gains) if self._has_chance else None,
                    responses=(shown,),
                    stake=stakes[role],
                    **paid,
                )
            )
        players = tuple(roles[role] for role in layout.role_of)
        gap, low, high, stake = (sum(getattr(p, name) for p in players) for name in ("gap", "low", "high", "stake"))
        tried = min(len(search.tried) - 1 for search in self._searches.values())
        caveats = {
            "A peak narrower than the gaps between the plays, or an event too rare to have come up, would be missed.": True,
            "The payoffs may not be smooth here, so the high end is only a rough allowance.": not trusted,
        }
        evaluation = Evaluation(
            nashconv=gap,
            low=low,
            high=high,
            players=players,
            method="search",
            description=(
                f"Best responses found from each player's slopes and curvatures, and by a search among {tried:,} "
                f"actions or more{f', then scored on {fresh:,} fresh states' * self._has_chance}."
            ),
            caveats=tuple(caveat for caveat, applies in caveats.items() if applies),
            payoffs_used=self._plays.used - self._first,
            stake=stake,
            allowance=float(layout.copies @ allowances),
        )
        exact = gap <= (NEGLIGIBLE if self._has_chance else _EXACT) * stake and evaluation.quality == "close"
        return Verdict(evaluation=self._with_statistics(evaluation), settled=trusted and exact)

    def _with_statistics(self, evaluation: Evaluation) -> Evaluation:
        simulator, layout, count = self._plays.simulator, self._layout, self._payoffs.shape[1]
        profile = layout.split(layout.everyone(self._chart.point))
        values = simulator.statistics(self._plays.deal(count), [np.tile(own, (count, 1)) for own in profile])
        statistics = summarise_statistics(values, count)
        if not self._has_chance:
            statistics["statistic_errors"] = dict.fromkeys(values, 0.0)

        def sample(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return np.tile(profile[player], (len(observations), 1))

        return distances_and_statistics(evaluation, simulator, sample, self._plays.rng, statistics)
