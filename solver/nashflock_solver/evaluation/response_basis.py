"""The directions along which a learned response may follow the observation within a cell."""

import numpy as np

from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import window_of
from nashflock_solver.evaluation.simulator import Plays

_PERTURBATION = 0.1
_PLAYS_PER_COEFFICIENT = 16


def _is_linear(seen: np.ndarray, played: np.ndarray) -> bool:
    """Whether the actions' own variation is nearly a multiple of the observation's."""
    first, second = (
        np.broadcast_to(array - array.mean(0, dtype=float), played.shape).ravel() for array in (seen, played)
    )
    return bool(np.ptp(played, axis=0).any() and (first @ second) ** 2 > 0.9 * (first @ first) * (second @ second))


class ResponseBasis:
    """The first vector is the strategy's own variation, so that the strategy is itself a response.

    Cells are coarse when there are several numbers to observe. A second vector then points where the payoff rises,
    as a linear function of the observation. Where an action could copy the observation, and the strategy does not
    follow it in a straight line already, the observation itself is a vector.
    """

    def __init__(self, profile: Profile, player: int, cells: Cells, payoffs: int, rng: np.random.Generator) -> None:
        self._player = player
        self._exact = cells.exact
        self.payoffs_used = 0
        seen, played = profile.pilot.observations[player], profile.pilot.actions[player]
        self._observations, self._actions = (
            np.array([array[members].mean(0, dtype=float) for members in cells.members]) for array in (seen, played)
        )
        self._copies = seen.shape[1] in (1, played.shape[1]) and not _is_linear(seen, played)
        self._slopes: np.ndarray | None = None
        plays = min(payoffs // 2, len(seen))
        if not cells.exact and seen.shape[1] > 1 and plays >= _PLAYS_PER_COEFFICIENT * seen.shape[1]:
            self._slopes = self._uphill(profile, profile.simulator.take(profile.pilot, np.arange(plays)), rng)
            self.payoffs_used = 2 * plays

    def _uphill(self, profile: Profile, plays: Plays, rng: np.random.Generator) -> np.ndarray:
        """Regresses a pseudogradient in action space on the observation: slopes (observation size, action size)."""
        simulator, player = profile.simulator, self._player
        space, played, seen = simulator.spaces[player], plays.actions[player], plays.observations[player]
        low, high = window_of(profile, player)
        noise = rng.standard_normal(played.shape)
        step = _PERTURBATION * (high - low) * noise
        up, down = (simulator.deviate(plays, player, space.project(played + sign * step)) for sign in (1, -1))
        centred, gradients = seen - seen.mean(0, dtype=float), (up - down)[:, None] * noise
        scales = np.maximum(centred.std(0), 1e-30)
        slopes = np.linalg.lstsq(centred / scales, gradients - gradients.mean(0), rcond=1e-4)[0] / scales[:, None]
        # A coefficient of 1 then moves the action by about a tenth of the window.
        return slopes * _PERTURBATION * (high - low) / max(float((centred @ slopes).std()), 1e-30)

    def of(self, plays: Plays, cells: np.ndarray) -> np.ndarray:
        """(n, basis size, action size), for plays in the given cells."""
        played = plays.actions[self._player]
        if self._exact:
            return np.zeros((len(played), 0, played.shape[1]))
        basis = [played - self._actions[cells]]
        offsets = plays.observations[self._player] - self._observations[cells]
        if self._slopes is not None:
            basis.append(offsets @ self._slopes)
        if self._copies:
            basis.append(np.broadcast_to(offsets, played.shape))
        return np.stack(basis, axis=1)
