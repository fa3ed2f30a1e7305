"""A learned strategy profile. It needs no game to be sampled."""

import json
from functools import cached_property

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.spaces import Space
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.archive import pack, unpack
from nashflock_solver.core.method import Arrays, Stage, Verdict
from nashflock_solver.core.registry import stage_from_json
from nashflock_solver.strategies.policies import PolicyProfile
from nashflock_solver.strategies.profile import Probabilities, Quantiles, StrategyProfile, as_profile


class Strategy(StrategyProfile):
    """Every player's strategy, as a stage's arrays. Equal generators give equal samples, also once it is stored."""

    def __init__(
        self, scales: GameScales, stage: Stage, arrays: Arrays, ends_stage: bool = False, failed: bool = False
    ) -> None:
        """`ends_stage` says that the stage ended early on this strategy, and `failed` that a failure ended it."""
        self.scales = scales
        self.stage = stage
        self.ends_stage = ends_stage
        self.failed = failed
        self.arrays = arrays

    @property
    def spaces(self) -> list[Space]:
        return self.scales.spaces

    @property
    def observation_sizes(self) -> list[int]:
        return self.scales.observation_sizes

    @property
    def shared(self) -> bool:
        """Whether all players use one strategy."""
        return self.stage.shared

    @property
    def representatives(self) -> tuple[int, ...]:
        """For each player, the first one who uses the same strategy."""
        players = range(len(self.scales.players))
        by_role = self.stage.by_role or self.scales.agents
        return (0,) * len(players) if self.shared else (by_role and self.scales.roles) or tuple(players)

    @property
    def follows_roles(self) -> bool:
        """Whether the players share strategies as the game declares."""
        return self.representatives == self.scales.representatives

    @property
    def verdict(self) -> Verdict | None:
        return self.stage.verdict(self.arrays)

    @cached_property
    def _sampler(self) -> StrategyProfile:
        return as_profile(self.stage.sampler(self.scales, self.arrays))

    @property
    def policies(self) -> Policies:
        """Those of a game with several moves."""
        return self._sampler.policies if isinstance(self._sampler, PolicyProfile) else {}

    def sample(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One independent action for each row of `observations`: (n, k) to (n, action size)."""
        return self._sampler(player, self._checked(player, observations), rng)

    __call__ = sample

    @property
    def at_quantiles(self) -> Quantiles | None:
        return self._sampler.at_quantiles

    @property
    def probabilities(self) -> Probabilities | None:
        return self._sampler.probabilities

    def _checked(self, player: int, observations: np.ndarray) -> np.ndarray:
        players = len(self.scales.players)
        if not 0 <= player < players:
            raise InputError(f"There is no player {player}: players are numbered 0 to {players - 1}.")
        observations = np.asarray(observations, float if self.scales.agents else np.float32)
        size, who = self.observation_sizes[player], f"Player {player}'s observations"
        if self.scales.agents:
            who = "Player {}'s observations at the move {!r}".format(*self.scales.agents[player])
        if observations.ndim != 2 or observations.shape[1] != size:
            raise InputError(f"{who} must have shape (n, {size}), not {observations.shape}.")
        if not np.isfinite(observations).all():
            raise InputError(f"{who} must be finite numbers.")
        return observations

    def to_bytes(self) -> bytes:
        header = {"frame": self.scales.model_dump_json(), "stage": self.stage.model_dump_json()}
        flags = {name: True for name in ("ends_stage", "failed") if getattr(self, name)}
        return pack("strategy", header | flags, self.arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Strategy":
        header, arrays = unpack("strategy", data)
        scales, stage = GameScales.model_validate_json(header["frame"]), stage_from_json(json.loads(header["stage"]))
        return cls(scales, stage, arrays, header.get("ends_stage", False), header.get("failed", False))
