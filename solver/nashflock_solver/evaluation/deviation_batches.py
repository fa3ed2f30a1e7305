"""Sets up a player's plays for a search, and scores the responses that it found."""

from collections.abc import Callable

import numpy as np

from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.search import Responses
from nashflock_solver.evaluation.simulator import DeviationBatch, Plays, actions_of

# (batch, payoffs for each of its rows) to each row's best response and its gain on that batch.
Responder = Callable[[DeviationBatch, int], Responses]


def batch_of(profile: Profile, player: int, rows: int, plays: Plays, basis: np.ndarray | None = None) -> DeviationBatch:
    played = plays.actions[player]
    baseline = profile.simulator.payoffs_of(player, plays.states, plays.actions)
    return DeviationBatch(
        player, rows, plays, baseline, np.zeros((len(played), 0, played.shape[1])) if basis is None else basis
    )


def fresh_gains(profile: Profile, batch: DeviationBatch, responses: np.ndarray) -> np.ndarray:
    """The gain in each play of the response given for it."""
    actions = actions_of(profile.simulator.spaces[batch.player], responses, batch.basis)
    return profile.simulator.deviate(batch.plays, batch.player, actions) - batch.baseline.astype(float)
