"""Best replies in turn, in a model without chance. They end exactly on a kink, where gradients only circle it."""

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.methods.surrogate.models.model import Model

_SWEEPS, _CANDIDATES = 24, 192
# A search ends at this share of the window.
_FINEST = 1e-5


def _best_reply(
    model: Model, spaces: list[Space], actions: list[np.ndarray], player: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """With its gain. Candidates cover the whole space, and then ever smaller parts around the best."""
    space, best, before, radius = spaces[player], actions[player], None, 1.0
    while radius > _FINEST:
        anywhere = space.sample(rng, _CANDIDATES, (space.lower, space.upper))
        steps = radius * space.tangent(anywhere - (space.lower + space.upper) / 2)
        tried = np.vstack([best, anywhere if radius == 1 else space.project(best + steps)])
        inputs = [tried if p == player else np.tile(own, (len(tried), 1)) for p, own in enumerate(actions)]
        paid = model(np.hstack(inputs))[:, player]
        best, before = tried[paid.argmax()], paid[0] if before is None else before
        radius *= min(8 * _CANDIDATES ** (-1 / space.dimensions), 0.6)
    return best, float(paid.max() - before)


def best_replies(
    model: Model,
    spaces: list[Space],
    start: list[np.ndarray],
    representatives: tuple[int, ...],
    tolerance: float,
    rng: np.random.Generator,
) -> list[np.ndarray] | None:
    """Actions from which the players gain less than `tolerance` together; None if the replies do not settle."""
    actions = [space.project(action[None])[0] for space, action in zip(spaces, start, strict=True)]
    for _ in range(_SWEEPS):
        gains = 0.0
        for player in range(len(spaces)):
            reply, gain = _best_reply(model, spaces, actions, player, rng)
            gains += gain
            alike = [other for other, first in enumerate(representatives) if first == representatives[player]]
            moved = actions[alike[0]] + (reply - actions[alike[0]]) / len(alike) if len(alike) > 1 else reply
            actions = [moved if other in alike else action for other, action in enumerate(actions)]
        if gains <= tolerance:
            return actions
    return None
