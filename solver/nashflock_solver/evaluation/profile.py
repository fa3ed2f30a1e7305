"""The strategies under evaluation, as seen through their sampler."""

from collections.abc import Sequence

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.spaces import Space
from nashflock_solver.evaluation.simulator import Deal, EvaluationSimulator, Plays
from nashflock_solver.simulation.ordering import lattice, power_below
from nashflock_solver.strategies.profile import Quantiles, Sampler, as_profile

# For each player, the actions that paid best in calibration.
GoodActions = Sequence[Sequence[Sequence[float]]]

# How far outside its space, relative to its size, an action may be put down to rounding.
_ROUNDING = 1e-4


class Profile:
    """Every player's strategy. It gives only actions that lie in their spaces, and refuses a sampler that strays."""

    def __init__(
        self,
        simulator: EvaluationSimulator,
        sampler: Sampler,
        rng: np.random.Generator,
        pilot: int,
        good_actions: GoodActions = (),
    ) -> None:
        """Looks at `pilot` plays, without scoring them, to learn where the strategies act and which of them mix."""
        self.simulator = simulator
        self.players = range(len(simulator.spaces))
        self._sampler = sampler
        self._at_quantiles = as_profile(sampler).at_quantiles
        deal = simulator.deal(rng, 1, power_below(min(pilot, simulator.capacity)))
        actions, again = ([self.sample(rng, p, deal.observations[p]) for p in self.players] for _ in range(2))
        self.pilot = Plays(*deal, actions)
        # The least and the greatest value of each coordinate, (2, action size) for each player.
        self.extremes = [np.array([(column.min(), column.max()) for column in played.T]).T for played in actions]
        self.mixed = [not np.array_equal(first, second) for first, second in zip(actions, again, strict=True)]
        self.good_actions = [[np.array(action) for action in good] for good in good_actions or [()] * len(actions)]
        # Whether every play is the same, so that one tells all. The evaluator sets it once it has seen some payoffs.
        self.certain = False

    def rivals(self, player: int) -> list[int]:
        return [other for other in self.players if other != player]

    def peers(self, player: int) -> list[int]:
        """The rivals whose actions the player could copy."""
        spaces = self.simulator.spaces
        return [other for other in self.rivals(player) if spaces[other].form == spaces[player].form]

    def sample(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> np.ndarray:
        # The sampler gets a stream of its own, so that all strategies meet the same states for one seed.
        actions = self._sampler(player, observations, np.random.default_rng(rng.integers(2**63)))
        return checked_actions(actions, player, len(observations), self.simulator.spaces[player])

    def play(self, rng: np.random.Generator, deal: Deal, rows: int = 1) -> Plays:
        """Everyone's actions in `deal`, which is `rows` equally long runs."""
        if self._at_quantiles:
            return self._play_evenly(self._at_quantiles, rng, deal, rows)
        actions = []
        for player, seen in enumerate(deal.observations):
            runs = seen.reshape(rows, len(seen) // rows, seen.shape[1])
            if not self.mixed[player] and (runs == runs[:, :1]).all():
                actions.append(self.sample(rng, player, runs[:, 0]).repeat(runs.shape[1], axis=0))
            else:
                actions.append(self.sample(rng, player, seen))
        return Plays(*deal, actions)

    def _play_evenly(self, at_quantiles: Quantiles, rng: np.random.Generator, deal: Deal, rows: int) -> Plays:
        """The draws of one run are spread over all players' quantiles. Each alone is still a fair draw."""
        spaces, n = self.simulator.spaces, len(deal.observations[0])
        borders = np.cumsum([space.dimensions for space in spaces])
        quantiles = np.split(lattice(np.random.default_rng(rng.integers(2**63)), rows, n // rows, borders[-1]), borders)
        drawn = (at_quantiles(player, deal.observations[player], quantiles[player]) for player in self.players)
        return Plays(
            *deal, [checked_actions(actions, player, n, spaces[player]) for player, actions in enumerate(drawn)]
        )


def checked_actions(returned: object, player: int, n: int, space: Space, strays: bool = False) -> np.ndarray:
    """What a user's strategy gave, in the space. Actions far outside it are refused, unless they may be `strays`."""
    try:
        actions = np.asarray(returned, float)
    except (TypeError, ValueError):
        raise InputError(f"The strategy must return an array of numbers, not {type(returned).__name__}.") from None
    if actions.shape[:1] != (n,) or actions.size != n * space.size:
        raise InputError(
            f"Given {n} observations of player {player}, the strategy must return actions of shape "
            f"({n}, {space.size}), not {actions.shape}."
        )
    actions = actions.reshape(n, space.size)
    if not np.isfinite(actions).all():
        raise InputError(f"The strategy gave player {player} an action that is not finite.")
    if space.contains(actions):
        return actions
    inside = space.project(actions)
    errors = abs(actions - inside).max(1)
    if not strays and (errors.max() > _ROUNDING * abs(actions).max() or not actions.any()):
        raise InputError(
            f"The strategy gave player {player} the action {actions[errors.argmax()].tolist()}, outside {space}."
        )
    return inside
