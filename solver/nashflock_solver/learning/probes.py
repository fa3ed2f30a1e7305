"""What a decision would have paid otherwise: with another atom, or a step to either side in one number."""

from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Space


class Steps(NamedTuple):
    """Two actions beside each of some others, which differ from it in one number."""

    numbers: np.ndarray
    # (2, n): how far each is from the action in that number, and (2, n, size)
    offsets: np.ndarray
    actions: np.ndarray

    @classmethod
    def around(cls, space: Space, actions: np.ndarray, numbers: np.ndarray, lengths: np.ndarray) -> "Steps":
        """Beside a bound, both are on the side that has room."""
        rows = np.arange(len(actions))
        at = actions[rows, numbers]
        below, above = at - space.lower[numbers], space.upper[numbers] - at
        down, up = -np.minimum(lengths, below), np.minimum(lengths, above)
        down, up = np.where(-down < up / 3, up / 2, down), np.where(up < -down / 3, down / 2, up)
        moved = np.stack([actions, actions])
        moved[:, rows, numbers] += [down, up]
        moved = space.nearest(moved)
        return cls(numbers, moved[:, rows, numbers] - at, moved)

    def parabola(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and minus the second derivative at the action, from what the two steps gain, (2, n)."""
        (first, second), apart = self.offsets, self.offsets[1] - self.offsets[0]
        # Rounding to a discrete value may have left one of them where it was, or where the other is.
        lone = (first == 0) | (second == 0) | (apart == 0)
        chords = np.divide(gains, self.offsets, out=np.zeros_like(gains), where=self.offsets != 0)
        bend = np.divide(chords[1] - chords[0], apart, out=np.zeros_like(apart), where=~lone)
        return np.where(first == 0, chords[1], chords[0] - bend * first), -2 * bend
