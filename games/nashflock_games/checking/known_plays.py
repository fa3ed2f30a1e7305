"""A few plays with their outcomes, by which a game is known again."""

from contextlib import closing

import numpy as np
from pydantic import BaseModel, ConfigDict

from nashflock_games.blame import brief
from nashflock_games.game import AnyGame
from nashflock_games.playing.episodes.simulator import Episodes, new_seeds
from nashflock_games.playing.factory import episodes_for, simulator_for
from nashflock_games.playing.probes import interior_actions
from nashflock_games.sequential import SeveralMoves

SEED = 1
_BLACK_BOX_PLAYS = 3
# No more plays are kept than hold so many numbers, but always one.
_MOST_NUMBERS = 256
# Of the largest outcome. Another processor rounds otherwise.
_TOLERANCE = 1e-5


class KnownPlays(BaseModel):
    """They are on the first of so many states that were `dealt` from `SEED`. The lists have a row for each play."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    dealt: int
    # All players' numbers, side by side.
    actions: list[list[float]]
    # For each player, the sum of the numbers that it observes, and its payoff.
    observed: list[list[float]]
    payoffs: list[list[float]]

    @classmethod
    def of(
        cls, seen: list[np.ndarray], actions: list[np.ndarray], payoffs: np.ndarray, left_out: np.ndarray | None
    ) -> "KnownPlays | None":
        """None if a play was left out."""
        if left_out is not None and left_out.any():
            return None
        joined = np.hstack(actions)
        rows = slice(max(_MOST_NUMBERS // (joined.shape[1] + 2 * len(actions)), 1))
        observed = _sums(seen)[rows].tolist()
        return cls(dealt=len(joined), actions=joined[rows].tolist(), observed=observed, payoffs=payoffs[rows].tolist())

    @classmethod
    def of_episodes(cls, played: Episodes) -> "KnownPlays | None":
        """Of random play on the first seeds from `SEED`. They have no actions. None if one was left out."""
        if np.isnan(payoffs := played.payoffs[:_BLACK_BOX_PLAYS]).any():
            return None
        return cls(dealt=len(payoffs), actions=[], observed=[], payoffs=payoffs.tolist())

    @classmethod
    def made_in(cls, game: AnyGame) -> "KnownPlays | None":
        if isinstance(game, SeveralMoves):
            return cls.of_episodes(_random_episodes(game, _BLACK_BOX_PLAYS))
        with closing(simulator_for(game)) as simulator:
            rng, plays = np.random.default_rng(SEED), _BLACK_BOX_PLAYS if simulator.is_black_box else _MOST_NUMBERS
            states = simulator.deal(rng, plays)
            actions = [interior_actions(space, rng, plays) for space in game.actions]
            seen = [simulator.observe(states, player) for player in range(game.players)]
            return cls.of(seen, actions, simulator.payoffs(states, actions), simulator.left_out)

    def contradiction(self, game: AnyGame) -> str | None:
        """Makes the plays again in a game with the same spaces, and says how one of them came out otherwise."""
        if isinstance(game, SeveralMoves):
            return self._paid_otherwise(_random_episodes(game, self.dealt).payoffs)
        ends = np.cumsum([space.size for space in game.actions])
        with closing(simulator_for(game)) as simulator:
            dealt = simulator.deal(np.random.default_rng(SEED), self.dealt)
            states = simulator.take(dealt, np.arange(len(self.actions)))
            seen = [simulator.observe(states, player) for player in range(game.players)]
            if _first_unlike(self.observed, _sums(seen)) is not None:
                return "its players observe other numbers on the same seed"
            payoffs = simulator.payoffs(states, np.hsplit(np.array(self.actions), ends[:-1]))
            if simulator.left_out is not None:
                payoffs = np.where(simulator.left_out[:, None], self.payoffs, payoffs)
        return self._paid_otherwise(payoffs)

    def _paid_otherwise(self, payoffs: np.ndarray) -> str | None:
        if (row := _first_unlike(self.payoffs, payoffs)) is None:
            return None
        return f"a play that paid {brief(np.array(self.payoffs[row]))} now pays {brief(payoffs[row])}"


def _random_episodes(game: SeveralMoves, n: int) -> Episodes:
    with closing(episodes_for(game)) as simulator:
        return simulator.run({}, new_seeds(np.random.default_rng(SEED), n))


def _sums(seen: list[np.ndarray]) -> np.ndarray:
    return np.column_stack([own.sum(1, dtype=float) for own in seen])


def _first_unlike(before: list[list[float]], now: np.ndarray) -> int | None:
    unlike = (abs(now - before) > _TOLERANCE * np.abs(before).max()).any(1)
    return int(unlike.argmax()) if unlike.any() else None
