"""Plays a finite game's table batch after batch, and solves it.

The state holds each batch's `table`, whether the payoffs were seen to `draw` random numbers, and each player's `types`
and `weights` with their `verdict`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_games.playing.simulator import States
from nashflock_solver.core.method import Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate
from nashflock_solver.evaluation.outcomes import distances_and_statistics
from nashflock_solver.methods.finite.equilibria import equilibrium
from nashflock_solver.methods.finite.plan import FinitePlan
from nashflock_solver.methods.finite.strata import Strata, simple_fractions
from nashflock_solver.methods.finite.verdicts import PlayedTable, verdict_for
from nashflock_solver.methods.table.cases import StatePool
from nashflock_solver.methods.table.finite_game import FiniteGame
from nashflock_solver.strategies.finite import FiniteProfile
from nashflock_solver.strategies.tabulated import choice_probabilities

_PLAYS_AT_ONCE = 2**16


class FiniteSolver:
    def __init__(self, plan: FinitePlan, setup: Setup, guess: Sampler | None) -> None:
        self._plan, self._setup, self._guess, self._spaces = plan, setup, guess, setup.scales.spaces
        pool = StatePool(setup.simulator, setup.entropy[0], plan.pool)
        self._strata = Strata(setup.simulator, pool, plan.shared, plan.most_states)
        self._shape = len(self._strata), *(space.choices for space in self._spaces)

    def run(self, resumed: Candidate | None) -> Iterator[Candidate]:
        done, state = (resumed.round, resumed.state) if resumed else (0, self._first_state())
        if not resumed:
            yield Candidate(0, state)
        for round, batch in list(enumerate(self._plan.steps))[done:]:
            if batch is not None:
                state = state | self._play(state, round, batch)
                yield Candidate(round + 1, state)
                continue
            # The number of threads would change the order of sums, and so the digest.
            with threadpool_limits(1):
                weights, verdict = self._solve(state, round)
            state = state | weights | {"verdict": np.frombuffer(verdict.model_dump_json().encode(), np.uint8)}
            yield Candidate(round + 1, state, last=verdict.settled)

    def _first_state(self) -> Arrays:
        state = {"draws": np.array(False)}
        for player, (types, space) in enumerate(zip(self._strata.types, self._spaces, strict=True)):
            state[f"{player}/types"] = types
            state[f"{player}/weights"] = np.full((len(types), space.choices), 1 / space.choices)
        return state

    def _play(self, state: Arrays, round: int, batch: int) -> Arrays:
        """A batch's plays run through the samples of one entry before those of the next."""
        simulator, samples = self._setup.simulator, self._plan.batches[batch]
        table = np.zeros((self._plan.entries, len(self._spaces)))
        unplayed, draws = self._resume_batch(table, round, samples)
        for start in range(0, len(unplayed), _PLAYS_AT_ONCE):
            entries, turns = np.divmod(unplayed[start : start + _PLAYS_AT_ONCE], samples)
            paid = simulator.payoffs(*self._plays_of(entries, turns + sum(self._plan.batches[:batch])))
            table += np.transpose([np.bincount(entries, own, len(table)) for own in paid.T]) / samples
        draws |= bool(state["draws"]) or "payoffs" in simulator.random_functions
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

    def _plays_of(self, entries: np.ndarray, samples: np.ndarray) -> tuple[States, list[np.ndarray]]:
        strata, *choices = np.unravel_index(entries, self._shape)
        actions = [space.all_actions()[own] for space, own in zip(self._spaces, choices, strict=True)]
        return self._strata.states(strata, samples), actions

    def _solve(self, state: Arrays, round: int) -> tuple[Arrays, Verdict]:
        rng, strata = np.random.default_rng([*self._setup.entropy, round]), self._strata
        tables = np.array([state[name] for name in sorted(state) if name.startswith("table/")])
        table = PlayedTable(
            tables.reshape(len(tables), *self._shape, -1),
            np.array(self._plan.batches[: len(tables)]),
            strata,
            simple_fractions(strata.counts),
            noisy=bool(state["draws"] or not strata.enumerated or (tables != tables[0]).any()),
        )
        game = self._game(table)
        guess = self._guess and [
            choice_probabilities(self._guess, p, self._spaces[p], strata.types[p], rng) for p in game.learners
        ]
        weights = equilibrium(game, guess, rng) * (len(self._spaces) // len(game.learners))
        solution = {f"{player}/weights": own for player, own in enumerate(weights)}
        verdict, sampler = verdict_for(table, weights, self._spaces, rng), FiniteProfile(self._spaces, state | solution)
        exact = None if table.noisy else self._statistics(table, weights)
        described = distances_and_statistics(verdict.evaluation, self._setup.simulator, sampler, rng, exact)
        return solution, verdict.model_copy(update={"evaluation": described})

    def _game(self, table: PlayedTable) -> FiniteGame:
        """Strata in which everyone has the same type are merged."""
        cases, types = tuple(table.strata.type_of), [len(own) for own in table.strata.types]
        payoffs = table.mean[..., : 1 if self._plan.shared else None]
        payoffs = payoffs - np.median(payoffs.reshape(-1, payoffs.shape[-1]), axis=0)
        probabilities, sums = np.zeros(types), np.zeros((*types, *payoffs.shape[1:]))
        np.add.at(probabilities, cases, table.probabilities)
        np.add.at(sums, cases, (payoffs.T * (table.probabilities / probabilities[cases])).T)
        return FiniteGame(sums, probabilities)

    def _statistics(self, table: PlayedTable, weights: list[np.ndarray]) -> dict[str, Any]:
        """From one call for each entry that may come up. Only the probabilities of the states can be off."""
        shares = table.probabilities
        for own, types in zip(weights, table.strata.type_of, strict=True):
            shares = np.einsum("s...,sa->s...a", shares, own[types])
        entries, simulator = np.flatnonzero(shares), self._setup.simulator
        strata, means, errors = entries // shares[0].size, {}, {}
        for name, values in simulator.statistics(*self._plays_of(entries, 0 * entries)).items():
            counted = np.where(np.isnan(values), 0, shares.ravel()[entries])
            if not (total := counted.sum()):
                means[name] = errors[name] = np.nan
                continue
            means[name] = float(counted @ np.nan_to_num(values) / total)
            moves = np.bincount(strata, counted * np.nan_to_num(values - means[name]), len(shares))
            variance = (moves**2 / table.probabilities).sum() / self._plan.pool * (len(shares) > 1)
            errors[name] = float(variance**0.5 / total)
        return {"statistics": means, "statistic_errors": errors}
