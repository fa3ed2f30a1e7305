"""Sets up a player's plays for a search, and scores the responses that it found."""

from collections.abc import Callable

import numpy as np

from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.search import Responses
from nashflock_solver.evaluation.simulator import Plays, Scene, actions_of

# (scene, payoffs for each of its rows) to each row's best response and its gain on that scene.
Responder = Callable[[Scene, int], Responses]


def scene_of(profile: Profile, player: int, rows: int, plays: Plays, bends: np.ndarray | None = None) -> Scene:
    own = plays.actions[player]
    baseline = profile.arena.payoffs_of(player, plays.states, plays.actions)
    return Scene(player, rows, plays, baseline, np.zeros((len(own), 0, own.shape[1])) if bends is None else bends)


def fresh_gains(profile: Profile, scene: Scene, responses: np.ndarray) -> np.ndarray:
    """The gain in each play of the response given for it."""
    actions = actions_of(profile.arena.spaces[scene.player], responses, scene.bends)
    return profile.arena.deviate(scene.plays, scene.player, actions) - scene.baseline.astype(float)
