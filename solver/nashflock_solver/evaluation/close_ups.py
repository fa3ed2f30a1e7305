"""Measures what a response loses by being one for a whole cell of observations.

Around a few observations, the states that look most alike are picked from a large deal. Half of them get a search of
their own, and on the other half its response is compared with the cell's.
"""

from typing import NamedTuple

import numpy as np

from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.deviation_batches import Responder, batch_of, fresh_gains
from nashflock_solver.evaluation.effort import Effort
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.response_basis import ResponseBasis
from nashflock_solver.evaluation.simulator import Deal, Plays
from nashflock_solver.simulation.ordering import power_below

_SHARE = 1 / 4
_COUNT = 32
# A close-up holds this much less probability than a cell, if that leaves it enough states.
_ZOOM, _FEWEST_STATES = 32, 8
_DEALS_PER_PLAY = 8


class Refinement(NamedTuple):
    gain: float = 0.0
    error: float = 0.0


def _nearest(seen: np.ndarray, centre: np.ndarray, scales: np.ndarray, count: int) -> np.ndarray:
    """Columns of `seen`. Its first row alone rules out most of them, given how far a small sample's nearest lie."""

    def distances(columns: np.ndarray | slice) -> np.ndarray:
        return (((seen[:, columns] - centre[:, None]) / scales[:, None]) ** 2).sum(0)

    reach = np.partition(distances(slice(max(seen.shape[1] // 16, count + 1))), count)[count] ** 0.5
    near = np.flatnonzero(abs(seen[0] - centre[0]) <= np.float32(1.001 * reach * scales[0]))
    return near[np.argpartition(distances(near), count)[:count]]


class CloseUps:
    def __init__(self, profile: Profile, player: int, cells: Cells, effort: Effort) -> None:
        self._profile, self._player, self._cells = profile, player, cells
        self._deals = power_below(min(effort.search_plays * _DEALS_PER_PLAY, profile.simulator.capacity))
        self._states = max(power_below(self._deals / len(cells) / _ZOOM / 2), _FEWEST_STATES)
        depth = power_below(min(effort.search_plays * _SHARE, profile.simulator.capacity) / _COUNT)
        # A state is worth playing again only if somebody would act otherwise.
        self._depth = depth if any(profile.mixed) else min(depth, self._states)
        worthwhile = not cells.exact and depth >= _FEWEST_STATES
        self.payoffs = _COUNT * self._depth * (effort.search_payoffs // effort.search_plays) if worthwhile else 0

    def compare(
        self,
        responses: np.ndarray,
        deviates: np.ndarray,
        basis: ResponseBasis,
        respond: Responder,
        rng: np.random.Generator,
    ) -> Refinement:
        """`responses` are the cells', and `deviates` says in which of them the strategy is given up."""
        if not self.payoffs:
            return Refinement()
        profile, player, depth = self._profile, self._player, self._depth
        seen = profile.pilot.observations[player]
        strata = Cells(seen, _COUNT)
        centres = seen[[rng.choice(members) for members in strata.members]]
        rows, homes = len(centres), self._cells.locate(centres).repeat(depth)
        chosen, fresh = self._plays_around(centres, rng)

        # The search expects a row's response basis to be centred.
        middle = basis.of(chosen, homes).reshape(rows, depth, -1, chosen.actions[player].shape[1]).mean(1)
        batch, scored = (
            batch_of(profile, player, rows, plays, basis.of(plays, homes) - middle.repeat(depth, axis=0))
            for plays in (chosen, fresh)
        )
        closer, fitted, *_ = respond(batch, self.payoffs // rows - 4 * depth)
        gains = fresh_gains(profile, scored, closer.repeat(depth, axis=0)) * (fitted > 0).repeat(depth)
        located = self._cells.locate(fresh.observations[player])
        usual = fresh_gains(profile, scored._replace(basis=basis.of(fresh, located)), responses[located])
        more = (gains - usual * deviates[located]).reshape(rows, depth).mean(1)
        return Refinement(float(more @ strata.weights), float(more.std(ddof=1) * np.linalg.norm(strata.weights)))

    def _plays_around(self, centres: np.ndarray, rng: np.random.Generator) -> list[Plays]:
        """Two samples with no state in common, each with a row of plays for every centre."""
        profile, simulator = self._profile, self._profile.simulator
        deal = simulator.deal(rng, 1, self._deals)
        seen = np.ascontiguousarray(deal.observations[self._player].T)
        scales = np.maximum(seen.std(1, dtype=float), 1e-30)
        nearest = np.array([_nearest(seen, centre, scales, 2 * self._states) for centre in centres])
        samples = []
        for half in np.split(rng.permuted(np.sort(nearest), axis=1), 2, axis=1):
            taken = simulator.take(Plays(*deal, []), half[:, np.arange(self._depth) % self._states].ravel())
            samples.append(profile.play(rng, Deal(taken.states, taken.observations)))
        return samples
