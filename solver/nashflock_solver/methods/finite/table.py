"""The payoffs that have been played: for each batch of samples, the mean of each cell that has come so far.

All entries of a stratum are played on the same states, in the same order (common random numbers).
"""

from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.core.method import Arrays
from nashflock_solver.methods.finite.game import DeviationGame
from nashflock_solver.methods.finite.profiles import Lines, Profiles, ragged

PLAYS_AT_ONCE, _PAYOFFS_AT_ONCE = 2**16, 2**22
# Sixteen single samples, and then eight batches for each doubling.
BATCHES = np.r_[np.ones(8, int), 2 ** np.arange(24).repeat(8)]
# Against the payoffs' range. The last bits of a batch's payoffs may depend on its size.
_ROUNDING = 1e-6


class Order(NamedTuple):
    """Entries to play, each from one batch up to another."""

    strata: np.ndarray
    options: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


class Estimates(NamedTuple):
    """For each cell of some lines, against a level that its whole context shares.

    An error is a sum over the batches of a residual times a standard normal number.
    """

    payoffs: np.ndarray
    samples: np.ndarray
    freedom: np.ndarray
    # For each batch, the cells that have it and their residuals.
    residuals: list[tuple[np.ndarray, np.ndarray]]
    # For each context, and (batches, contexts).
    levels: np.ndarray
    level_residuals: np.ndarray

    def resampled(self, normals: np.ndarray) -> np.ndarray:
        payoffs = self.payoffs.copy()
        for normal, (cells, residuals) in zip(normals, self.residuals, strict=False):
            payoffs[cells] += normal * residuals
        return payoffs


class PayoffTable:
    def __init__(self, profiles: Profiles, simulator: Simulator, stored: Arrays, batches: np.ndarray = BATCHES) -> None:
        self.profiles, self._simulator, self._batches = profiles, simulator, batches
        # The samples in so many batches.
        self.samples = np.r_[0, batches.cumsum()]
        self._keys, self._payoffs = (
            [stored[name] for name in sorted(stored) if name.startswith(f"table/{part}/")] for part in ("keys", "paid")
        )
        # Whether another play of an entry might pay otherwise.
        self.noisy = bool(stored.get("table/noisy", not profiles.strata.enumerated))
        self.plays = int(stored.get("table/plays", 0))
        # The most that each role was paid in any batch.
        self.highest = stored.get("table/highest", np.full(len(profiles.leads), -np.inf)).copy()

    def __len__(self) -> int:
        return sum(map(len, self._keys))

    def stored(self) -> Arrays:
        arrays = {"table/noisy": np.array(self.noisy), "table/plays": np.array(self.plays)}
        for batch, (keys, payoffs) in enumerate(zip(self._keys, self._payoffs, strict=True)):
            arrays |= {f"table/keys/{batch:03}": keys, f"table/paid/{batch:03}": payoffs}
        return arrays | {"table/highest": self.highest.copy()}

    def read(self, keys: np.ndarray, most: int | None = None) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each batch that any of the cells has, up to `most`: which of them do, and their payoffs."""
        found, cells = [], np.argsort(keys, kind="stable")
        for known, payoffs in zip(self._keys[:most], self._payoffs, strict=False):
            places = np.searchsorted(known, keys[cells]).clip(max=len(known) - 1)
            if not (there := known[places] == keys[cells]).any():
                break
            found.append((cells := cells[there], payoffs[places[there]]))
        return found

    def depths(self, keys: np.ndarray, most: int | None = None) -> np.ndarray:
        """How many batches each cell has."""
        depths = np.zeros(len(keys), np.intp)
        for cells, _ in self.read(keys, most):
            depths[cells] += 1
        return depths

    def lacking(self, lines: Lines, wanted: np.ndarray | int) -> Order:
        """What gives the cells so many batches."""
        stops = np.broadcast_to(wanted, lines.keys.shape)
        starts = self.depths(lines.keys, stops.max())
        cells = np.flatnonzero(starts < stops)
        cells = cells[np.argsort(-stops[cells], kind="stable")]
        cells = cells[np.unique(self.profiles.entry_keys_of(lines, cells), return_index=True)[1]]
        return Order(*lines.entries(cells), starts[cells], stops[cells])

    def lacking_entries(self, strata: np.ndarray, options: np.ndarray, wanted: int) -> Order:
        rows = np.unique(self.profiles.entry_keys(strata, options), return_index=True)[1]
        strata, options = strata[rows], np.sort(options[rows])
        starts = self.depths(self.profiles.cell_keys(strata, options)[:, 0], wanted)
        return Order(strata, options, starts, np.full(len(rows), wanted))

    def cost(self, order: Order) -> int:
        return int((self.samples[order.stops] - self.samples[order.starts]).sum())

    def play(self, order: Order) -> None:
        entries, batches = ragged(order.stops - order.starts)
        batches += order.starts[entries]
        sizes, players, profiles = self._batches[batches], order.options.shape[1], self.profiles
        ends, means = sizes.cumsum(), np.zeros((len(entries), players))
        step, total = min(PLAYS_AT_ONCE, _PAYOFFS_AT_ONCE // players), int(sizes.sum())
        for start in range(0, total, step):
            plays = np.arange(start, min(start + step, total))
            rows = np.searchsorted(ends, plays, side="right")
            samples = self.samples[batches[rows] + 1] - (ends[rows] - plays)
            states, types = profiles.strata.states(order.strata[entries[rows]], samples)
            seats = profiles.seats(types)
            paid = self._simulator.payoffs(states, profiles.actions(order.options[entries[rows, None], seats]))
            places = ((rows - rows[0])[:, None] * players + seats).ravel()
            means[rows[0] : rows[-1] + 1] += np.bincount(places, paid.ravel()).reshape(-1, players)
        self.noisy |= "payoffs" in self._simulator.random_functions
        for batch in np.unique(batches):
            own = entries[rows := batches == batch]
            self.record(batch, order.strata[own], order.options[own], means[rows] / self._batches[batch])

    def record(self, batch: int, strata: np.ndarray, options: np.ndarray, payoffs: np.ndarray) -> None:
        """Payoffs that belong to one cell are averaged."""
        keys, cells = np.unique(self.profiles.cell_keys(strata, options).ravel(), return_inverse=True)
        means = np.bincount(cells, payoffs.ravel()) / np.bincount(cells)
        np.maximum.at(self.highest, self.profiles.agent_roles[self.profiles.agent_of[options]], payoffs)
        self.plays += len(strata) * int(self._batches[batch])
        if batch and not self.noisy:
            first = self._payoffs[0][np.searchsorted(self._keys[0], keys)]
            self.noisy = bool(abs(means - first).max() > _ROUNDING * np.ptp(self._payoffs[0]))
        if batch == len(self._keys):
            self._keys.append(keys[:0])
            self._payoffs.append(means[:0])
        places = np.searchsorted(self._keys[batch], keys)
        self._keys[batch] = np.insert(self._keys[batch], places, keys)
        self._payoffs[batch] = np.insert(self._payoffs[batch], places, means)

    def game(self, lines: Lines, weights: np.ndarray) -> DeviationGame:
        return DeviationGame(lines, self.estimates(lines, weights).payoffs, self.profiles.strata.probabilities)

    def estimates(self, lines: Lines, weights: np.ndarray) -> Estimates:
        """Each cell is compared with one of its context that has weight, on the samples that they share.

        That is a control variate. The residuals are those of a wild bootstrap over the batches.
        """
        found, count = self.read(lines.keys, None if self.noisy else 1), len(lines.keys)
        depths, paid = np.zeros(count, np.intp), np.zeros(count)
        for cells, _ in found:
            depths[cells] += 1
        assert depths.all(), "only lines that have been played can be estimated"
        controls = np.lexsort((-depths, weights[lines.options][lines.columns] == 0, lines.contexts))[lines.first_cells]
        control_of = controls[lines.contexts]
        samples = self.samples[depths := np.minimum(depths, depths[control_of])]
        found = [(cells[kept], own[kept]) for b, (cells, own) in enumerate(found) for kept in [depths[cells] > b]]
        is_control, means, differences = control_of == np.arange(count), np.zeros(count), []
        for size, (cells, payoffs) in zip(self._batches, found, strict=False):
            paid[cells] = payoffs
            differences.append(payoffs - np.where(is_control[cells], 0, paid[control_of[cells]]))
            means[cells] += size / samples[cells] * differences[-1]
        residuals, of_levels = [], np.zeros((len(found), len(controls)))
        for size, (cells, _), own, row in zip(self._batches, found, differences, of_levels, strict=False):
            shares, controlling = size / samples[cells], is_control[cells]
            errors = shares * (own - means[cells]) / np.sqrt(np.maximum(1 - shares, 1e-9))
            row[lines.contexts[cells[controlling]]] = errors[controlling]
            residuals.append((cells, errors * ~controlling))
        freedom = samples**2 / np.r_[0, (self._batches**2.0).cumsum()][depths] - 1
        return Estimates(means * ~is_control, samples, freedom.clip(1), residuals, means[controls], of_levels)
