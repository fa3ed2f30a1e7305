"""Goes on with a run of an earlier release, which plays every order of every entry in each batch.

Its calls must stay as they were, so that the play log answers them. The state holds each batch's `table`, and whether
the payoffs were seen to `draw` random numbers.
"""

import numpy as np

from nashflock_solver.core.method import Arrays, Setup
from nashflock_solver.methods.finite.plan import FinitePlan
from nashflock_solver.methods.finite.profiles import Profiles
from nashflock_solver.methods.finite.table import PLAYS_AT_ONCE, PayoffTable


class WholeBatches:
    def __init__(self, plan: FinitePlan, setup: Setup, profiles: Profiles) -> None:
        self._plan, self._setup, self._profiles = plan, setup, profiles

    def table(self, state: Arrays) -> PayoffTable:
        table = PayoffTable(self._profiles, self._setup.simulator, {}, np.array(self._plan.batches))
        table.noisy |= bool(state["draws"])
        for batch, name in enumerate(name for name in sorted(state) if name.startswith("table/")):
            table.record(batch, *self._entries(np.arange(self._plan.entries)), state[name])
        return table

    def _entries(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their strata, and each player's option."""
        profiles, strata = self._profiles, self._profiles.strata
        own, *choices = np.unravel_index(numbers, (len(strata), *(space.choices for space in profiles.spaces)))
        agents = profiles.agents_in(strata.type_of[strata.examples[own]])
        return own, profiles.first_options[agents] + np.transpose(choices)

    def play(self, state: Arrays, round: int, batch: int) -> Arrays:
        """A batch's plays run through the samples of one entry before those of the next."""
        simulator, samples = self._setup.simulator, self._plan.batches[batch]
        table = np.zeros((self._plan.entries, self._plan.players))
        unplayed, draws = self._resume_batch(table, round, samples)
        for start in range(0, len(unplayed), PLAYS_AT_ONCE):
            entries, turns = np.divmod(unplayed[start : start + PLAYS_AT_ONCE], samples)
            strata, options = self._entries(entries)
            states, _ = self._profiles.strata.states(strata, turns + sum(self._plan.batches[:batch]))
            paid = simulator.payoffs(states, self._profiles.actions(options))
            table += np.transpose([np.bincount(entries, own, len(table)) for own in paid.T]) / samples
        draws |= bool(state.get("draws")) or "payoffs" in simulator.random_functions
        return {f"table/{batch:02}": table, "draws": np.array(draws)}

    def _resume_batch(self, table: np.ndarray, round: int, samples: int) -> tuple[np.ndarray, bool]:
        """Adds what is there, in a run whose release played a batch as blocks of scalars. Gives the plays left.

        A block has a scalar that tells of chance, and two for its part of each payoff of each entry that it touches.
        """
        plays, draws = len(table) * samples, False
        unplayed, blocks = np.ones(plays, bool), min(self._plan.blocks, plays)
        width = 1 + 2 * self._plan.players * (len(table) // blocks + 2)
        for first, scalars in self._setup.stored_blocks.get(round, {}).items():
            rows = np.pad(scalars, (0, -len(scalars) % width if len(scalars) else width)).reshape(-1, width)
            for block, row in enumerate(rows, first):
                start, stop = plays * block // blocks, plays * (block + 1) // blocks
                touched = table[start // samples : (stop - 1) // samples + 1]
                touched += row[1 : 1 + 2 * touched.size].astype(float).reshape(*touched.shape, 2).sum(2)
                unplayed[start:stop], draws = False, draws or bool(row[0])
        self._setup.simulator.payoffs_used += plays - int(unplayed.sum())
        return np.flatnonzero(unplayed), draws
