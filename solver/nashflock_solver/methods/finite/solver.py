"""Takes a finite game's search from one milestone to the next.

The state holds the `table` with the search's progress, and each player's `types` and `weights` with their `verdict`.
"""

import math
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_solver.core.method import Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate
from nashflock_solver.evaluation.outcomes import distances_and_statistics
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.methods.finite.equilibria import ATTEMPTS, equilibrium, is_exact
from nashflock_solver.methods.finite.plan import REPEATS, FinitePlan
from nashflock_solver.methods.finite.profiles import Profiles
from nashflock_solver.methods.finite.reading import Reading
from nashflock_solver.methods.finite.search import Search
from nashflock_solver.methods.finite.statistics import statistics_of
from nashflock_solver.methods.finite.strata import Strata
from nashflock_solver.methods.finite.table import PayoffTable
from nashflock_solver.methods.finite.verdicts import verdict_for
from nashflock_solver.methods.finite.whole_batches import WholeBatches
from nashflock_solver.methods.table.cases import StatePool
from nashflock_solver.record import as_array
from nashflock_solver.strategies.finite import FiniteProfile
from nashflock_solver.strategies.tabulated import choice_probabilities

# The check of a game takes up to a twenty-fifth of max_payoffs.
_WITH_CHECK = 25 / 24


class FiniteSolver:
    def __init__(self, plan: FinitePlan, setup: Setup, start: Sampler | None) -> None:
        self._plan, self._setup, spaces = plan, setup, setup.scales.spaces
        leads = setup.scales.representatives if plan.stops or plan.shared else range(len(spaces))
        self._pool = StatePool(setup.simulator, setup.entropy[0], plan.pool)
        strata = Strata(setup.simulator, self._pool, leads, plan.most_states, merged=bool(plan.stops))
        self._profiles, self._guess = Profiles(strata, leads, spaces), None
        if start:
            rng = np.random.default_rng(setup.entropy)
            guesses = [choice_probabilities(start, p, spaces[p], strata.types[p], rng) for p in sorted(set(leads))]
            self._guess = np.concatenate(guesses, axis=None)

    def run(self, resumed: Candidate | None) -> Iterator[Candidate]:
        if not resumed:
            yield (resumed := Candidate(0, self._strategy(1 / self._profiles.choices[self._profiles.agent_of])))
        yield from (self._search if self._plan.stops else self._whole_batches)(resumed.round, resumed.state)

    def _search(self, done: int, state: Arrays) -> Iterator[Candidate]:
        table = PayoffTable(self._profiles, self._setup.simulator, state)
        search = Search(self._plan, table, self._setup.entropy, state)
        if not done:
            search.begin(self._guess)
            yield Candidate(done := 1, state | table.stored() | search.at.stored())
        for round, plays in enumerate(self._plan.stops[done - 1 :], done):
            on_trial = self._plan.hands_over and round == 1
            search.step(self._guess)
            # A table without noise is solved to the end if it fits.
            stop = plays if plays < self._plan.budget and (table.noisy or not self._plan.whole) else math.inf
            while table.plays < stop and not (search.at.ended or (on_trial and search.at.blocked)):
                search.step(self._guess)
            reading = search.read(weights := search.conclusion())
            if on_trial and search.is_hopeless(reading):
                yield Candidate(round + 1, self._strategy(weights), last=True)
                return
            with threadpool_limits(1):
                verdict = self._verdict(reading, search, np.random.default_rng([*self._setup.entropy, 0, round]))
            state = table.stored() | search.at.stored() | self._strategy(weights, verdict)
            yield Candidate(round + 1, state, last=verdict.settled or search.at.ended)

    def _whole_batches(self, done: int, state: Arrays) -> Iterator[Candidate]:
        batches, everything = WholeBatches(self._plan, self._setup, self._profiles), self._profiles.everything
        for round, batch in list(enumerate(self._plan.steps))[done:]:
            if batch is not None:
                yield Candidate(round + 1, state := state | batches.play(state, round, batch))
                continue
            table, rng = batches.table(state), np.random.default_rng([*self._setup.entropy, round])
            with threadpool_limits(1):
                weights = equilibrium(
                    table.game(self._profiles.lines(everything, everything), everything), self._guess, rng
                )
                verdict = self._verdict(
                    Reading(table, self._profiles.lines(weights > 0, everything), weights), None, rng
                )
            yield Candidate(round + 1, state := state | self._strategy(weights, verdict), last=verdict.settled)

    def _strategy(self, weights: np.ndarray, verdict: Verdict | None = None) -> Arrays:
        state = {"verdict": as_array(verdict)} if verdict else {}
        for player, own in enumerate(self._profiles.by_player(weights)):
            state |= {f"{player}/types": self._profiles.strata.types[player], f"{player}/weights": own}
        return state

    def _verdict(self, reading: Reading, search: Search | None, rng: np.random.Generator) -> Verdict:
        simulator, profiles = self._setup.simulator, self._profiles
        verdict = verdict_for(reading, rng)
        evaluation, weights = verdict.evaluation, reading.lines.scattered(reading.weights)
        admitted = search.at.restricted if search else profiles.everything
        statistics = statistics_of(simulator, self._pool, reading, admitted, evaluation, rng)
        sampler = FiniteProfile(profiles.spaces, self._strategy(weights))
        evaluation = distances_and_statistics(evaluation, simulator, sampler, rng, statistics)
        if not search:
            return Verdict(evaluation=evaluation, settled=verdict.settled)
        # Without noise, a search goes on until it is exact.
        settled = verdict.settled and (search.at.ended or reading.table.noisy)
        evaluation = evaluation.with_caveat(self._plays_needed(search, reading, evaluation))
        return Verdict(evaluation=evaluation, settled=settled, gave_up=search.at.too_large)

    def _plays_needed(self, search: Search, reading: Reading, found: Evaluation) -> str | None:
        plan, profiles = self._plan, self._profiles
        if search.table.noisy and not search.at.blocked:
            if not found.stake or found.high <= CLOSE * found.stake:
                return None
            # Errors fall as the root of the plays.
            needed = float(f"{search.table.plays * (found.high / CLOSE / found.stake) ** 2:.1g}")
            return f"No number of plays makes a noisy table exact. A close result may take about {needed:,.0f}."
        if not search.table.noisy and is_exact(reading.game, reading.weights, ATTEMPTS):
            more = profiles.count_cells(reading.lines.scattered(reading.lines.used), profiles.everything)
            more -= len(reading.lines.keys)
            return f"Trying every action against this solution would take {more:,.0f} more plays." if more else None
        if not plan.solvable:
            return f"No budget assures an exact solution: a table of {plan.entries:,} entries or more is too large."
        if search.table.noisy:
            return f"The whole table has {plan.entries:,} entries, and noise calls for many plays of each."
        needed = math.ceil((plan.entries + REPEATS) * _WITH_CHECK)
        return f"With max_payoffs={needed:,} the whole table would be played, and the solution exact."
