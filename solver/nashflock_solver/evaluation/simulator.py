"""Where the evaluator deals and plays: any game through its simulator, in batches."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashflock_games.game import OneMoveGame
from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.spaces import Space

# The most numbers that a batch of plays may hold: 64 MB in single precision.
_BATCH_NUMBERS = 2**24
_BATCH_PLAYS = 2**16
# The fewest plays and responses worth scoring at once, play by play.
PLAIN_TILE = 8, 2


class Deal(NamedTuple):
    states: States
    observations: list[np.ndarray]


class Plays(NamedTuple):
    states: States
    observations: list[np.ndarray]
    actions: list[np.ndarray]


class DeviationBatch(NamedTuple):
    """`rows` situations of one player, with equally many plays of each, laid end to end.

    A response is an action followed by one coefficient for each vector of the response basis. In a play it takes the
    action plus that combination of `basis` (n, basis size, action size), and so follows the observation within a cell.
    """

    player: int
    rows: int
    plays: Plays
    # What the player earns in each play by keeping to the strategy.
    baseline: np.ndarray
    basis: np.ndarray

    @property
    def depth(self) -> int:
        return len(self.baseline) // self.rows


# (responses (rows, count, size), depth) to their mean gains (rows, count) over each row's first `depth` plays.
Scorer = Callable[[np.ndarray, int], np.ndarray]


def actions_of(space: Space, responses: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Responses (n, action size + basis size) to actions (n, action size)."""
    if not basis.shape[1]:
        return responses
    return space.project(responses[:, : space.size] + np.einsum("nb,nbd->nd", responses[:, space.size :], basis))


class EvaluationSimulator:
    """Deals states and scores deviations from them, and counts in `payoffs_used` every play that it scores."""

    # Whether a deal is already stratified, so that nothing is gained by dealing more and thinning.
    deals_evenly = False
    # The time that a play takes against one of a small auction. It sets default budgets.
    cost = 400.0
    # A guess at the size of a state, which in a black box is opaque.
    state_numbers = 64

    def __init__(self, game: OneMoveGame, base: Simulator) -> None:
        self.game = game
        self.base = base
        self.spaces: list[Space] = list(game.actions)
        self.observation_sizes = list(base.observation_sizes)
        self.payoffs_used = 0

    @property
    def capacity(self) -> int:
        """The most plays to hold at once."""
        numbers = self.state_numbers + sum(self.observation_sizes) + sum(space.size for space in self.spaces)
        return max(_BATCH_NUMBERS // (numbers + len(self.spaces)), 256)

    def for_base(self, states: States) -> States:
        return states

    def deal(self, rng: np.random.Generator, rows: int, depth: int) -> Deal:
        """`rows` independent samples of `depth` states each."""
        return self._observed(self.base.deal(rng, rows * depth))

    def deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray, depth: int) -> Deal:
        return self._observed(self.base.deal_given(rng, player, observations.repeat(depth, axis=0)))

    def _observed(self, states: States) -> Deal:
        return Deal(states, [self.base.observe(states, player) for player in range(len(self.spaces))])

    def take(self, plays: Plays, indices: np.ndarray) -> Plays:
        observations, actions = ([array.take(indices, axis=0) for array in arrays] for arrays in plays[1:])
        return Plays(self.base.take(plays.states, indices), observations, actions)

    def payoffs(self, states: States, actions: list[np.ndarray]) -> np.ndarray:
        self.payoffs_used += len(actions[0])
        return self.base.payoffs(self.for_base(states), actions)

    def payoffs_of(self, player: int, states: States, actions: list[np.ndarray]) -> np.ndarray:
        return self.payoffs(states, actions)[:, player]

    def deviate(self, plays: Plays, player: int, actions: np.ndarray) -> np.ndarray:
        """The player's payoffs with `actions` in place of their own."""
        return self.payoffs_of(player, plays.states, [*plays.actions[:player], actions, *plays.actions[player + 1 :]])

    def tile(self, depth: int) -> tuple[int, int]:
        """The fewest plays and responses worth scoring at once, in a deviation batch of this depth."""
        return PLAIN_TILE

    def scorer(self, batch: DeviationBatch) -> Scorer:
        def score(responses: np.ndarray, depth: int) -> np.ndarray:
            rows, count, _ = responses.shape
            flat, gains = responses.reshape(rows * count, -1), np.empty(rows * count)
            step = max(min(_BATCH_PLAYS, self.capacity) // depth, 1)
            for start in range(0, len(flat), step):
                chosen = np.arange(start, min(start + step, len(flat)))
                indices = ((chosen // count * batch.depth)[:, None] + np.arange(depth)).ravel()
                actions = actions_of(self.spaces[batch.player], flat[chosen].repeat(depth, 0), batch.basis[indices])
                payoffs = self.deviate(self.take(batch.plays, indices), batch.player, actions)
                gains[chosen] = (payoffs - batch.baseline[indices]).reshape(-1, depth).mean(1)
            return gains.reshape(rows, count)

        return score
