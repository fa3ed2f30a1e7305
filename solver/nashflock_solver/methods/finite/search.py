"""Decides what to play: the double oracle of McMahan, Gordon and Blum, for any number of agents.

Each step solves the game that is restricted to some options, plays other options against that solution, and admits
the best replies. A table that fits is the case in which all are admitted from the start. Ordered values are searched
from coarse to fine. Under noise the options race: each is played again for as long as it may be a best reply.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass, fields

import numpy as np
from threadpoolctl import ThreadpoolController

from nashflock_solver.core.method import Arrays
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.methods.finite import order
from nashflock_solver.methods.finite.equilibria import EXACT, descend, equilibrium, equilibrium_near
from nashflock_solver.methods.finite.plan import MOST_CELLS, MOST_UNKNOWNS, REPEATS, FinitePlan, fits_in_memory
from nashflock_solver.methods.finite.profiles import Lines
from nashflock_solver.methods.finite.reading import Reading
from nashflock_solver.methods.finite.table import Order, PayoffTable

# Solving stops after games of so many cells in all, where a small one counts as a few thousand.
_MOST_WORK, _LEAST_WORK = 2**21, 2**11
# Shares of the budget: for the test of order, for a first lattice, and for a first whole table under noise.
_ORDER_SHARE, _LATTICE_SHARE, _WHOLE_SHARE = 1 / 16, 1 / 32, 1 / 8
_MOST_FIRST_SAMPLES = 256
# A restricted game so many times the size of its solution's lines sheds what is out of the race.
_BULKY = 16
# An option that has been dropped from the restricted game so often stays in it, which ends a cycle of best replies.
_MOST_DROPS = 2
# A new solution needs new lines. So under noise it is not sought for a gain below this share of the doubt, or the
# larger share once too few plays are left to make those lines as sure as the present ones.
_INDIFFERENCE, _LATE_INDIFFERENCE = 0.1, 0.2


@dataclass
class Progress:
    """With the table, all that a search needs to go on. Its vectors are over all options."""

    # The last solution whose lines were played, and the best that was checked at the finest stride.
    weights: np.ndarray
    best: np.ndarray
    restricted: np.ndarray
    drops: np.ndarray
    # In the support of any solution that was checked.
    checked: np.ndarray
    ordered: np.ndarray
    # An option of the agent gained more than its order allowed.
    irregular: np.ndarray
    # The batches with which a cell starts.
    least: int = 1
    # Of the lattice on which replies are sought.
    intervals: float = order.COARSE
    # The share of unordered options that is tried.
    reach: float = 1.0
    # Under noise, the samples of a likely cell that is still in the race.
    level: float = 0.0
    # The NashConv in the restricted game that is not worth a new solution.
    tolerance: float = 0.0
    # The plays that it would take to check `weights` at the finest stride.
    owed: int = 0
    steps: int = 0
    work: int = 0
    # The restricted game can grow no more, for want of plays, or because it is too large to hold or to solve.
    blocked: bool = False
    too_large: bool = False
    ended: bool = False

    def stored(self) -> Arrays:
        return {f"table/search/{field.name}": np.array(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def restored(cls, arrays: Arrays) -> "Progress":
        stored = (arrays[f"table/search/{field.name}"] for field in fields(cls))
        return cls(*(own.copy() if own.ndim else own.item() for own in stored))  # type: ignore[arg-type]


class Search:
    def __init__(self, plan: FinitePlan, table: PayoffTable, entropy: tuple[int, ...], stored: Arrays) -> None:
        self._plan, self.table, self._profiles, self._entropy = plan, table, table.profiles, entropy
        self._threads, profiles = ThreadpoolController(), table.profiles
        self._middle = order.lattice(profiles, unordered := order.unordered(profiles), 1)
        if "table/search/steps" in stored:
            self.at = Progress.restored(stored)
        else:
            nothing, agents = np.zeros(profiles.options), np.zeros(len(profiles.choices), bool)
            self.at = Progress(nothing, nothing, self._middle, nothing.astype(int), nothing > 0, unordered, agents)

    @property
    def _left(self) -> int:
        return self._plan.budget - self.table.plays

    def _one_thread(self) -> AbstractContextManager[object]:
        """The number of threads would change the order of sums, and so the digest."""
        return self._threads.limit(limits=1)

    def begin(self, guess: np.ndarray | None) -> None:
        """Finds out whether there is noise and order, and chooses the first restricted game."""
        at, table, profiles, budget = self.at, self.table, self._profiles, self._plan.budget
        rng, entries = np.random.default_rng([*self._entropy, 0]), self._plan.entries
        if not table.noisy:
            spare = budget - entries if self._plan.whole else budget // 32
            table.play(table.lacking_entries(*profiles.random_entries(rng, max(min(REPEATS, spare), 1)), 2))
        if table.noisy:
            at.least = 4 if budget > 16 * self._plan.least_plays else 2
        samples = min(int(_WHOLE_SHARE * budget / entries), _MOST_FIRST_SAMPLES, self._plan.most_samples)
        if self._plan.whole and (not table.noisy or samples >= at.least):
            at.restricted = profiles.everything
            depth = np.searchsorted(table.samples, samples, "right") - 1 if table.noisy else min(budget // entries, 2)
            depth = min(depth, max(int(MOST_CELLS / 4 / profiles.count_cells(at.restricted, at.restricted)), 2))
            table.play(table.lacking_entries(*profiles.entries(at.restricted)[:2], int(depth)))
            return
        at.ordered = order.find_order(table, at.least, int(_ORDER_SHARE * budget), rng)
        unordered = ~order.ordered_options(profiles, at.ordered)
        at.reach = min(self._left / 4 / at.least / profiles.count_cells(self._middle, unordered), 1.0)
        if guess is None:
            starts = [order.lattice(profiles, at.ordered, intervals) for intervals in (order.COARSE, 2, 1)]
        else:
            peaks = np.maximum.reduceat(guess, profiles.first_options)[profiles.agent_of]
            modes = np.lexsort((-guess, profiles.agent_of))[profiles.first_options]
            starts = [guess > peaks / 100, np.isin(np.arange(profiles.options), modes)]
            at.intervals = np.inf
        for start in [*starts, starts[-1] if guess is not None else self._middle]:
            at.restricted = start
            cells = profiles.count_cells(start, self._listed(start, np.inf))
            small = profiles.count_entries(start) * at.least <= _LATTICE_SHARE * budget
            if small and cells * at.least <= self._left / 2 and fits_in_memory(cells, len(profiles.spaces)):
                break

    def step(self, guess: np.ndarray | None) -> None:
        at = self.at
        at.steps += 1
        if not at.blocked and not self._solve(guess):
            at.blocked = True
            return
        if at.blocked:
            at.weights = self.conclusion()
        reading = self.read(at.weights)
        if finest := at.blocked or order.is_finest(self._profiles, at.ordered, at.intervals):
            self._consider(reading)
        tolerances = (_LATE_INDIFFERENCE if self._is_late(reading) else _INDIFFERENCE) * reading.doubts
        if not at.blocked and self._admit(reading, tolerances):
            at.tolerance = 0
            return
        at.tolerance = float(reading.game.masses @ tolerances)
        if not finest:
            at.intervals *= 2
        elif self.table.noisy:
            at.ended = not self._race(reading)
        else:
            at.ended = not (self._try_the_rest(reading) or self._repeat(reading))

    def conclusion(self) -> np.ndarray:
        """The best profile so far. Short of an equilibrium, it is the least exploitable mix of what was checked."""
        at = self.at
        if at.owed:
            self._play(self._lines(at.weights > 0, self._listed(at.weights > 0, np.inf)), 0)
            at.owed = 0
        if at.weights.any():
            self._consider(self.read(at.weights))
        assert at.best.any(), "the budget allows a pure profile to be checked"
        if self.table.noisy and not at.blocked:
            return at.best
        lines = self._lines(at.checked, self._listed(at.checked, np.inf))
        if self.table.noisy or lines is None or not self.table.depths(lines.keys, 1).all():
            lines = self.read(at.best).lines
        with self._one_thread():
            return lines.scattered(descend(self.table.game(lines, at.best), at.best[lines.options], lines.used))

    def is_hopeless(self, reading: Reading) -> bool:
        """Whether the solution is not close, and one more option for each agent would cost too much."""
        at, lines = self.at, reading.lines
        gap = reading.game.masses @ lines.most(reading.gains - reading.margins * (not at.blocked)).clip(0)
        if at.reach < 1 and len(lines.options) < self._profiles.options:
            return True
        if (at.ended and not at.blocked) or gap <= CLOSE * reading.game.masses @ reading.stakes:
            return False
        grown = (at.weights > 0) | (at.drops >= _MOST_DROPS)
        grown[lines.options[lines.best(np.where(grown[lines.options], -np.inf, reading.gains))]] = True
        cells = self._profiles.count_cells(grown, self._listed(grown, np.inf))
        return at.blocked or (len(self._profiles.spaces) > 2 and cells * at.least > self._left)

    def read(self, weights: np.ndarray) -> Reading:
        """With the options that have been played against the whole support. Under noise only listed ones count."""
        support = weights > 0
        lines = None if self.table.noisy and self.at.ordered.any() else self._lines(support, self._profiles.everything)
        lines = lines or self._profiles.lines(support, self._listed(support, np.inf) | self.at.restricted)
        lacking = np.bincount(lines.columns, self.table.depths(lines.keys, self.at.least) < self.at.least)
        if lacking.any():
            lines = self._profiles.lines(support, lines.scattered(lacking == 0))
        ordered = order.ordered_options(self._profiles, self.at.ordered)[self._profiles.first_options]
        return Reading(self.table, lines, weights, ordered & ~self.at.irregular)

    def _listed(self, support: np.ndarray, intervals: float) -> np.ndarray:
        """The options to try against a support. Under noise the lattice becomes finer as the race goes on."""
        at, profiles = self.at, self._profiles
        near = order.around(profiles, at.ordered, support, intervals, max(order.COARSE, at.level ** (1 / 3)))
        return np.where(order.ordered_options(profiles, at.ordered), near, profiles.ranks <= at.reach) | support

    def _lines(self, rivals: np.ndarray, own: np.ndarray) -> Lines | None:
        fits = fits_in_memory(self._profiles.count_cells(rivals, own), len(self._profiles.spaces), rivals is own)
        return self._profiles.lines(rivals, own) if fits else None

    def _is_late(self, reading: Reading) -> bool:
        return self._left < reading.estimates.samples.sum() / 2

    def _affords(self, wanted: Order, reserve: int = 0) -> bool:
        cells = (wanted.stops - wanted.starts) @ ((np.diff(wanted.options) != 0).sum(1) + 1)
        if self.table.cost(wanted) > self._left - reserve:
            return False
        self.at.too_large |= (full := bool(cells and len(self.table) + cells > MOST_CELLS))
        return not full

    def _play(self, lines: Lines | None, reserve: int) -> bool:
        """Gives every cell its first batches, if that leaves so many plays."""
        if lines is None:
            self.at.too_large = True
            return False
        if affordable := self._affords(wanted := self.table.lacking(lines, self.at.least), reserve):
            self.table.play(wanted)
        return affordable

    def _solve(self, guess: np.ndarray | None) -> bool:
        """Solves the restricted game and plays replies to the solution, unless it could not be checked."""
        at, rng = self.at, np.random.default_rng([*self._entropy, self.at.steps])
        solvable = at.restricted.sum() <= MOST_UNKNOWNS and at.work <= _MOST_WORK
        lines = self._lines(at.restricted, at.restricted) if solvable else None
        if not self._play(lines, at.owed) or lines is None:
            return False
        game, found = self.table.game(lines, at.weights), at.weights[lines.options]
        with self._one_thread():
            if not found.any():
                found = equilibrium(game, None if guess is None else guess[lines.options], rng)
            elif game.nashconv(found) > at.tolerance:
                found, at.work = equilibrium_near(game, found, rng), at.work + max(len(lines.keys), _LEAST_WORK)
        weights = lines.scattered(found)
        replies = finest = self._lines(weights > 0, self._listed(weights > 0, np.inf))
        if finest and not order.is_finest(self._profiles, at.ordered, at.intervals):
            if not self._affords(self.table.lacking(finest, at.least)):
                return False
            replies = self._lines(weights > 0, self._listed(weights > 0, at.intervals))
        if not self._play(replies, 0) or finest is None:
            return False
        at.weights, at.owed = weights, self.table.cost(self.table.lacking(finest, at.least))
        return True

    def _consider(self, reading: Reading) -> None:
        """Keeps the better of this profile and the best one, and notes where the order has misled."""
        at, lines = self.at, reading.lines
        weights = lines.scattered(reading.weights)
        at.checked = at.checked | (weights > 0)
        if at.ordered.any():
            near = order.around(self._profiles, at.ordered, weights > 0, np.inf, order.COARSE)[lines.options]
            allowed = order.BETWEEN * lines.most((reading.gains + reading.margins) * near) + EXACT * reading.game.spread
            at.irregular = at.irregular | (lines.most(reading.gains - reading.margins) > allowed)
        same = np.array_equal(weights > 0, at.best > 0) and (self.table.noisy or np.array_equal(weights, at.best))
        if same or not at.best.any() or reading.cautious <= self.read(at.best).cautious:
            at.best = weights

    def _admit(self, reading: Reading, tolerances: np.ndarray) -> bool:
        """Adds best replies to the restricted game. Where that would make it dear, it sheds its idle options."""
        at, lines, profiles = self.at, reading.lines, self._profiles
        raced = reading.samples >= lines.total(reading.weights * reading.samples)[lines.owners] / 2
        gains = reading.gains - np.where(raced, tolerances[lines.owners], reading.margins / 2)
        gains = np.where(at.restricted[lines.options], 0, gains) * reading.game.masses[lines.owners]
        # With plays to spare, a large support grows by a share, which saves solving.
        ample = len(lines.keys) * at.least < self._left / 8
        places = np.argsort(np.lexsort((-gains, lines.owners))) - lines.first_columns[lines.owners]
        chosen = np.flatnonzero(places <= ample * lines.total(1 * lines.used)[lines.owners] // 8)
        chosen = chosen[gains[chosen] > EXACT * reading.game.spread / len(profiles.choices)]
        if not len(replies := lines.options[chosen[np.argsort(-gains[chosen], kind="stable")]]):
            return False
        grown, allowed = at.restricted.copy(), 2 * len(lines.keys)
        grown[replies] = True
        if profiles.count_entries(grown) > allowed:
            grown = (at.weights > 0) | (at.restricted & (at.drops >= _MOST_DROPS))
            at.drops = at.drops + (at.restricted & ~grown)
            for count, reply in enumerate(replies):
                grown[reply] = True
                if count and profiles.count_entries(grown) > allowed / 4:
                    grown[reply] = False
                    break
        at.restricted = grown
        return True

    def _race(self, reading: Reading) -> bool:
        """Doubles the samples of the cells that are furthest behind, or adds as many as the budget allows."""
        at, lines, table = self.at, reading.lines, self.table
        if self._profiles.count_entries(at.restricted) > _BULKY * len(lines.keys):
            at.restricted = at.restricted & lines.scattered(lines.used | (reading.highs > 0)) | (at.weights > 0)
        racing = (reading.highs > reading.doubts[lines.owners] / 4) | lines.used
        # The others keep a trickle, in case an event is rarer than their samples have shown.
        shares = np.where(racing, 1, 1 / (2 * np.bincount(lines.owners)[lines.owners]))[lines.columns]
        # This power minimises the error of a weighted sum whose terms may all err together.
        roles = self._profiles.agent_roles[lines.agents]
        likely = reading.chances * reading.game.masses[lines.agents] + 1e-30
        likeliest = np.maximum.reduceat(likely, np.flatnonzero(np.diff(roles, prepend=-1)))
        shares *= (likely / likeliest[roles])[lines.contexts] ** (2 / 3)
        deepest = int(np.searchsorted(table.samples, self._plan.most_samples, "right")) - 1
        samples = table.samples[table.depths(lines.keys)]
        if not (open_ := (samples < table.samples[deepest]) & (samples / shares < 2 * table.samples[deepest])).any():
            return False
        level = (samples / shares)[open_].min()
        for growth in (2, 1.4, 1.15, 1.001):
            wanted = table.lacking(lines, np.searchsorted(table.samples, growth * level * shares).clip(0, deepest))
            # The last plays are kept for a solution that these may move.
            if self._affords(wanted, self._left // 2 * (growth > 1.1)):
                table.play(wanted)
                if level > at.level and not self._is_late(reading):
                    at.level, at.drops = float(level), 0 * at.drops
                return True
        return False

    def _try_the_rest(self, reading: Reading) -> bool:
        """Plays the options that were not listed: all of them, or a random part with half of the plays left."""
        profiles, support = self._profiles, reading.lines.scattered(reading.lines.used)
        untried = ~reading.lines.scattered(np.ones(len(reading.gains), bool))
        if not untried.any() or not (lines := self._lines(support, profiles.everything)):
            return False
        if self._play(lines, 0):
            return True
        share = self._left / 2 / profiles.count_cells(support, untried)
        ranks = np.sort(profiles.ranks[untried])
        count = int(share * len(ranks))
        return count > 0 and self._play(self._lines(support, untried & (profiles.ranks <= ranks[count - 1])), 0)

    def _repeat(self, reading: Reading) -> bool:
        """Plays the solution's likeliest entries again. Whether that showed noise."""
        lines = reading.lines
        likely = reading.chances[lines.contexts] * (reading.weights[lines.columns] + 1e-3)
        cells = np.argsort(-likely, kind="stable")[: min(REPEATS, self._left)]
        if len(cells):
            self.table.play(self.table.lacking_entries(*lines.entries(cells), 2))
        return self.table.noisy
