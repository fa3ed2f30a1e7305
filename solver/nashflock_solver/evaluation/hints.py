"""Responses near which a narrow peak is most likely to lie, and candidates at every distance from them."""

import numpy as np

from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.simulator import DeviationBatch
from nashflock_solver.simulation.ordering import quasi_random

_FITTED_PLAYS = 256
_MOST_OF_A_KIND = 8
# Octaves below the size of the actions in play, at the anchor and at the other hints.
_ANCHOR_OCTAVES, _OCTAVES = 24, 16
# However large the actions in play are, the search reaches down to this. A run that diverged may be far out.
_SMALL = 1 / 16


class Hints:
    """The anchor, the others' actions and the player's observation as each varies, and calibration's best actions."""

    def __init__(self, profile: Profile, batch: DeviationBatch, width: np.ndarray, rng: np.random.Generator) -> None:
        self._space = space = profile.simulator.spaces[batch.player]
        self._batch, self._width, self._rng = batch, width, rng
        self.anchor = space.anchor
        seen = batch.plays.observations[batch.player]
        rivals = [batch.plays.actions[rival] for rival in profile.rivals(batch.player)[:_MOST_OF_A_KIND]]
        followed = [target for numbers in (seen, *rivals) for target in self._shaped(numbers)][: 2 * _MOST_OF_A_KIND]
        fixed = [self.anchor] * space.separable + list(profile.good_actions[batch.player])
        constant = [np.tile(np.append(action, np.zeros(batch.basis.shape[1])), (batch.rows, 1)) for action in fixed]
        # (rows, hints, action size + basis size), with the anchor first if it is an action.
        self.responses = np.stack([*constant[:1], *map(self._following, followed), *constant[1:]] or [self._own()], 1)
        played = abs(profile.extremes[batch.player] - self.anchor).max(0)
        self._size = np.where(played > 0, np.minimum(played, width), width)

    def _own(self) -> np.ndarray:
        return self._following(self._batch.plays.actions[self._batch.player])

    def _shaped(self, numbers: np.ndarray) -> list[np.ndarray]:
        """The numbers of each play as one action if they fit, and otherwise each of them in every coordinate."""
        if numbers.shape[1] == self._space.size:
            return [numbers]
        columns = numbers.T[: _MOST_OF_A_KIND * self._space.separable]
        return [np.broadcast_to(column[:, None], (len(column), self._space.size)) for column in columns]

    def _following(self, targets: np.ndarray) -> np.ndarray:
        """In each row, the response whose actions come nearest to the targets, by least squares."""
        batch = self._batch
        wanted = targets.reshape(batch.rows, batch.depth, -1)[:, :_FITTED_PLAYS].astype(float)
        if not batch.basis.shape[1]:
            return wanted[:, 0]
        basis = batch.basis.reshape(batch.rows, batch.depth, *batch.basis.shape[1:])[:, :_FITTED_PLAYS].astype(float)
        centred = basis - basis.mean(1, keepdims=True)
        inverse = np.linalg.pinv(np.einsum("rnbd,rncd->rbc", centred, centred), hermitian=True)
        coefficients = np.einsum("rbc,rncd,rnd->rb", inverse, centred, wanted - wanted.mean(1, keepdims=True))
        return np.hstack([wanted.mean(1) - np.einsum("rb,rbd->rd", coefficients, basis.mean(1)), coefficients])

    def around(self, count: int) -> np.ndarray:
        """The hints themselves first. In a separable space, half of the rest lie at every scale from the anchor."""
        exact = self.responses[:, : max(count // 2, min(count, 3))]
        rest = count - exact.shape[1]
        scaled = self.every_scale(rest // 2) if self._space.separable else exact[:, :0]
        return np.concatenate([exact, scaled, self._beside(rest - scaled.shape[1])], axis=1)

    def every_scale(self, count: int) -> np.ndarray:
        """Every other one changes a single coordinate of the strategy's action, since each may have its own unit."""
        rng, rows, size = self._rng, self._batch.rows, self._space.size
        least = np.minimum(self._size * 2.0**-_ANCHOR_OCTAVES, _SMALL)
        lengths = least * (self._width / least) ** quasi_random(rng, rows, count, 1)
        up, down = self._space.upper > self.anchor, self._space.lower < self.anchor
        signs = np.where(up & down, rng.choice([-1, 1], lengths.shape), np.where(up, 1, -1))
        responses = self.responses[:, :1].repeat(count, axis=1)
        responses[..., :size] += signs * lengths
        played = self._batch.plays.actions[self._batch.player][:: self._batch.depth, None]
        kept = np.arange(size) != rng.integers(size, size=(rows, count // 2, 1))
        responses[:, 1::2, :size] = np.where(kept, played, responses[:, 1::2, :size])
        return responses

    def along_axes(self, leaders: np.ndarray, count: int) -> np.ndarray:
        """Each row's leader with one coordinate changed, in even ratios around the sizes of all its coordinates."""
        size, steps = self._space.size, leaders[..., : self._space.size] - self.anchor
        sizes = np.where(steps != 0, abs(steps), self._size)
        least, most = sizes.min(2, keepdims=True) / 4, np.minimum(2 * sizes.max(2, keepdims=True), self._width)
        values = -(-count // size)
        shares = (np.arange(count) // size + self._rng.random((len(leaders), 1))) / values
        lengths = least * (most / least) ** shares[..., None]
        changed = np.arange(size) == np.arange(count)[:, None] % size
        signs = np.where(steps != 0, np.sign(steps), np.where(self._space.upper > self.anchor, 1, -1))
        responses = leaders.repeat(count, axis=1)
        responses[..., :size] = self.anchor + np.where(changed, signs * lengths, steps)
        return responses

    def _beside(self, count: int) -> np.ndarray:
        rng, size, others = self._rng, self._space.size, self.responses[:, self.responses.shape[1] > 1 :]
        # The earlier hints are the likelier ones, and get more.
        responses = others[:, (others.shape[1] * rng.random(count) ** 2).astype(int)]
        lengths = self._size * 2.0 ** (-_OCTAVES * quasi_random(rng, self._batch.rows, count, 1))
        directions = rng.standard_normal(lengths.shape)
        responses[..., :size] += lengths * directions / abs(directions).max(2, keepdims=True)
        return responses

    def nearness(self, actions: np.ndarray) -> np.ndarray:
        """For each coordinate of actions (rows, count, size), the distance to the nearest hint that it is not on."""
        distances = abs(actions[:, :, None] - self.responses[:, None, :, : self._space.size])
        return np.where(distances > 0, distances, np.inf).min(2)
