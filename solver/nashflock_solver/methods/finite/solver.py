"""A finite stage's rounds.

The state holds each batch's `table`, whether the payoffs were seen to `draw` random numbers, and each player's `types`
and `weights` with their `verdict`.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_games.playing.simulator import States
from nashflock_solver.core.archive import pack, unpack
from nashflock_solver.core.byte_scalars import as_scalars, from_scalars
from nashflock_solver.core.method import Arrays, Sampler, Setup, StageSolver
from nashflock_solver.core.tabulated import choice_probabilities
from nashflock_solver.evaluation.outcomes import distances_and_statistics
from nashflock_solver.methods.finite.equilibria import equilibrium
from nashflock_solver.methods.finite.sampling import FiniteSampler
from nashflock_solver.methods.finite.strata import Strata, simple_fractions
from nashflock_solver.methods.finite.verdicts import PlayedTable, verdict_for
from nashflock_solver.methods.table.cases import StatePool
from nashflock_solver.methods.table.finite_game import FiniteGame

if TYPE_CHECKING:
    from nashflock_solver.methods.finite.stage import FiniteStage

_PLAYS_AT_ONCE = 2**16


class FiniteSolver(StageSolver):
    stage: "FiniteStage"

    def __init__(self, stage: "FiniteStage", setup: Setup) -> None:
        super().__init__(stage, setup)
        self._spaces = setup.scales.spaces
        self._guess: Sampler | None = None

    @cached_property
    def _strata(self) -> Strata:
        pool = StatePool(self.setup.simulator, self.setup.entropy[0], self.stage.pool)
        return Strata(self.setup.simulator, pool, self.stage.shared, self.stage.most_states)

    @property
    def _shape(self) -> tuple[int, ...]:
        return len(self._strata), *(space.choices for space in self._spaces)

    def start(self, previous: Sampler | None) -> Arrays:
        self._guess, state = previous, {"draws": np.array(False)}
        for player, (types, space) in enumerate(zip(self._strata.types, self._spaces, strict=True)):
            state[f"{player}/types"] = types
            state[f"{player}/weights"] = np.full((len(types), space.choices), 1 / space.choices)
        return state

    def blocks(self, state: Arrays, round: int) -> int:
        verdict = self.stage.verdict(state)
        return 0 if verdict and verdict.settled else self.stage.shape(round).blocks

    def plays(self, state: Arrays, round: int, blocks: int) -> int:
        batch = self.stage.steps[round]
        return 0 if batch is None else self.stage.entries * self.stage.batches[batch]

    def probe(self, state: Arrays, round: int, block: int) -> np.ndarray:
        if (batch := self.stage.steps[round]) is None:
            # The number of threads would change the order of sums, and so the digest.
            with threadpool_limits(1):
                return as_scalars(pack("solution", {}, self._solve(state, round)), self.stage.shape(round).width)
        plays, samples, simulator = self._block(round, block), self.stage.batches[batch], self.setup.simulator
        first = plays.start // samples
        sums = np.zeros(((plays.stop - 1) // samples + 1 - first, len(self._spaces)))
        for start in plays[::_PLAYS_AT_ONCE]:
            entries, turns = np.divmod(np.arange(start, min(start + _PLAYS_AT_ONCE, plays.stop)), samples)
            paid = simulator.payoffs(*self._plays_of(entries, turns + sum(self.stage.batches[:batch])))
            sums += np.transpose([np.bincount(entries - first, own, len(sums)) for own in paid.T])
        # As two numbers each, so that a large offset does not round the differences away.
        rounded = (sums / samples).astype(np.float32)
        return np.append("payoffs" in simulator.random_functions, np.stack([rounded, sums / samples - rounded], axis=2))

    def apply(self, state: Arrays, round: int, scalars: np.ndarray) -> Arrays:
        if (batch := self.stage.steps[round]) is None:
            return state | unpack("solution", from_scalars(scalars[0]).tobytes())[1]
        table, samples = np.zeros((self.stage.entries, len(self._spaces))), self.stage.batches[batch]
        for block, row in enumerate(scalars):
            plays = self._block(round, block)
            touched = table[plays.start // samples : (plays.stop - 1) // samples + 1]
            touched += row[1 : 1 + 2 * touched.size].astype(float).reshape(*touched.shape, 2).sum(2)
        return state | {f"table/{batch:02}": table, "draws": np.array(state["draws"] | scalars[:, 0].any())}

    def strategy(self, state: Arrays, round: int) -> Arrays:
        return {name: array for name, array in sorted(state.items()) if not name.startswith(("table/", "draws"))}

    def _block(self, round: int, block: int) -> range:
        """Among the batch's plays, which run through the samples of one entry before those of the next."""
        plays, blocks = self.plays({}, round, 0), self.stage.shape(round).blocks
        return range(plays * block // blocks, plays * (block + 1) // blocks)

    def _plays_of(self, entries: np.ndarray, samples: np.ndarray) -> tuple[States, list[np.ndarray]]:
        strata, *choices = np.unravel_index(entries, self._shape)
        actions = [space.all_actions()[own] for space, own in zip(self._spaces, choices, strict=True)]
        return self._strata.states(strata, samples), actions

    def _solve(self, state: Arrays, round: int) -> Arrays:
        rng, strata = np.random.default_rng([*self.setup.entropy, round]), self._strata
        tables = np.array([state[name] for name in sorted(state) if name.startswith("table/")])
        table = PlayedTable(
            tables.reshape(len(tables), *self._shape, -1),
            np.array(self.stage.batches[: len(tables)]),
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
        verdict, sampler = verdict_for(table, weights, self._spaces, rng), FiniteSampler(self._spaces, state | solution)
        exact = None if table.noisy else self._statistics(table, weights)
        described = distances_and_statistics(verdict.evaluation, self.setup.simulator, sampler, rng, exact)
        text = verdict.model_copy(update={"evaluation": described}).model_dump_json()
        return solution | {"verdict": np.frombuffer(text.encode(), np.uint8)}

    def _game(self, table: PlayedTable) -> FiniteGame:
        """Strata in which everyone has the same type are merged."""
        cases, types = tuple(table.strata.type_of), [len(own) for own in table.strata.types]
        payoffs = table.mean[..., : 1 if self.stage.shared else None]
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
        entries, simulator = np.flatnonzero(shares), self.setup.simulator
        strata, means, errors = entries // shares[0].size, {}, {}
        for name, values in simulator.statistics(*self._plays_of(entries, 0 * entries)).items():
            counted = np.where(np.isnan(values), 0, shares.ravel()[entries])
            if not (total := counted.sum()):
                means[name] = errors[name] = np.nan
                continue
            means[name] = float(counted @ np.nan_to_num(values) / total)
            moves = np.bincount(strata, counted * np.nan_to_num(values - means[name]), len(shares))
            variance = (moves**2 / table.probabilities).sum() / self.stage.pool * (len(shares) > 1)
            errors[name] = float(variance**0.5 / total)
        return {"statistics": means, "statistic_errors": errors}
