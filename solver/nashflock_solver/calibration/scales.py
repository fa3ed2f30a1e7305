"""What the solver knows of a game without its code: spaces, sizes and scales."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from nashflock_games.sequential import Agent
from nashflock_games.spaces import Bounds, Space, space_from_json
from nashflock_solver.record import Record


class PlayerScales(Record):
    space_json: dict[str, Any]
    observation_center: tuple[float, ...]
    observation_scale: tuple[float, ...]
    # The least and the greatest value seen in calibration.
    observation_low: tuple[float, ...]
    observation_high: tuple[float, ...]
    # The finite part of the space in which good actions were found. Strategies start there, and may leave it.
    window_low: tuple[float, ...]
    window_high: tuple[float, ...]
    payoff_offset: float
    payoff_scale: float
    # The actions that paid best in calibration. The evaluator searches around them too.
    good_actions: tuple[tuple[float, ...], ...] = ()
    # All observations that came up, if they are few. Otherwise, the values of each number that takes only a few.
    observation_types: tuple[tuple[float, ...], ...] = ()
    observation_values: tuple[tuple[float, ...], ...] = ()
    # Where the payoff jumps in every state alike: a number of the action, and the values on the two sides.
    jumps: tuple[tuple[int, float, float], ...] = Field(default=(), exclude_if=lambda jumps: not jumps)
    # In a game with several moves, some observations on the path of play.
    typical: tuple[tuple[float, ...], ...] = Field(default=(), exclude_if=lambda typical: not typical)

    @cached_property
    def space(self) -> Space:
        return space_from_json(self.space_json)

    @property
    def window(self) -> Bounds:
        return np.array(self.window_low), np.array(self.window_high)

    @property
    def observation_size(self) -> int:
        return len(self.observation_center)

    def jump_sides(self, number: int) -> list[float]:
        return [side for own, *sides in self.jumps if own == number for side in sides]


class GameScales(Record):
    players: tuple[PlayerScales, ...]
    symmetric: bool
    black_box: bool
    # The game has a conditional state sampler.
    can_condition: bool
    # Each player's observation fixes the others' observations.
    public_observations: bool
    # Operations in scoring one play of a JAX game. A black box's are unknown.
    payoff_cost: float = 1.0
    # For each player, the first with the same role. Empty if all share a strategy, or none do.
    roles: tuple[int, ...] = Field(default=(), exclude_if=lambda roles: not roles)
    # In a game with several moves, the `players` above are these agents. `seats` has each real player's representative.
    agents: tuple[Agent, ...] = Field(default=(), exclude_if=lambda agents: not agents)
    seats: tuple[int, ...] = Field(default=(), exclude_if=lambda seats: not seats)

    @property
    def representatives(self) -> tuple[int, ...]:
        """For each player, the first one with whom it shares a strategy."""
        return (0,) * len(self.players) if self.symmetric else self.roles or tuple(range(len(self.players)))

    @property
    def spaces(self) -> list[Space]:
        return [player.space for player in self.players]

    @property
    def observation_sizes(self) -> list[int]:
        return [player.observation_size for player in self.players]

    @property
    def good_actions(self) -> list[tuple[tuple[float, ...], ...]]:
        return [player.good_actions for player in self.players]

    @property
    def payoff_scales(self) -> list[float]:
        return [player.payoff_scale for player in self.players]


class CalibrationSamples(NamedTuple):
    """What planning needs besides the scales, and does not store."""

    # Each player's observations of the same states.
    observations: list[np.ndarray]
    # What a fixed list of deviations gains in the first of those states. None where it would not be used.
    signatures: np.ndarray | None
