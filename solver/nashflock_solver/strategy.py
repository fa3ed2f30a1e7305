"""A learned strategy profile: an even mixture of snapshots of one policy. It needs no game to be sampled."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax import Array
from pydantic import TypeAdapter

from nashflock_games.errors import InputError
from nashflock_games.spaces import Box, Space
from nashflock_solver.arrays import pack, unpack
from nashflock_solver.frame import Frame
from nashflock_solver.keys import as_key, seed_words
from nashflock_solver.lineup import Lineup, Seat
from nashflock_solver.recipe import AnyStage

# Samples are drawn in batches of two sizes, so that a policy is compiled little whatever is asked of it.
_SMALL_BATCH, _LARGE_BATCH = 1024, 8192
_STAGE: TypeAdapter[AnyStage] = TypeAdapter(AnyStage)


@lru_cache(maxsize=64)
def _compiled_sampler(frame_json: str, stage_json: str, team: int, size: int) -> Any:
    policy = _STAGE.validate_json(stage_json).policy(Frame.model_validate_json(frame_json))

    @jax.jit
    def sample(parameters: dict[str, Array], observations: Array, words: Array, orders: Array) -> Array:
        snapshot, row, batch = orders
        own = {name: array[snapshot, row] for name, array in parameters.items()}
        return policy.sample(own, Seat(team, row), observations, jax.random.fold_in(as_key(words), batch), size)

    return sample


class Strategy:
    def __init__(self, frame: Frame, stage: AnyStage, snapshots: list[dict[str, np.ndarray]]) -> None:
        """`snapshots` holds each team's parameters, with axes (snapshot, learner, ...)."""
        self.frame = frame
        self.stage = stage
        self._snapshots = snapshots
        self._lineup = Lineup(frame, stage.shared)
        self._identity = (frame.model_dump_json(), stage.model_dump_json())
        self._on_device: dict[int, dict[str, Array]] = {}

    @property
    def spaces(self) -> list[Space]:
        return self.frame.spaces

    @property
    def observation_sizes(self) -> list[int]:
        return self.frame.observation_sizes

    @property
    def shared(self) -> bool:
        """Whether all players use one strategy."""
        return self.stage.shared

    def sample(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One independent action for each row of `observations`: (n, k) to (n, action size)."""
        observations = self._checked(player, observations)
        team, row = self._lineup.seat_of(player)
        if team not in self._on_device:
            self._on_device[team] = jax.device_put(self._snapshots[team])
        parameters, space = self._on_device[team], self.spaces[player]
        groups = self._rows_by_snapshot(len(observations), rng)
        size = _LARGE_BATCH if len(observations) >= 4 * _LARGE_BATCH * len(groups) else _SMALL_BATCH
        batches = [(s, rows[at : at + size]) for s, rows in enumerate(groups) for at in range(0, len(rows), size)]
        sample = _compiled_sampler(*self._identity, team, size)
        words = seed_words(int(rng.integers(2**63)))
        # With one observation for all, the policy computes its distribution once.
        alike = bool((observations == observations[:1]).all())
        actions = np.empty((len(observations), space.size))
        pending = []
        for batch, (snapshot, rows) in enumerate(batches):
            seen = (
                observations[:1]
                if alike
                else observations.take(rows if len(rows) == size else np.resize(rows, size), 0)
            )
            pending.append((rows, sample(parameters, seen, words, np.array([snapshot, row, batch], np.int32))))
        for rows, drawn in pending:
            actions[rows] = np.asarray(drawn)[: len(rows)]
        # Rounding to float32 may have left an action just outside its space.
        if isinstance(space, Box):
            return actions.clip(space.lower, space.upper)
        return actions * (space.total / actions.sum(1, keepdims=True))

    def _rows_by_snapshot(self, n: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Draws a snapshot for each of `n` rows, and groups the rows by it."""
        count = len(next(iter(self._snapshots[0].values())))
        if count == 1:
            return [np.arange(n)]
        chosen = rng.integers(count, size=n, dtype=np.uint16)
        return np.split(np.argsort(chosen, kind="stable"), np.cumsum(np.bincount(chosen, minlength=count))[:-1])

    def _checked(self, player: int, observations: np.ndarray) -> np.ndarray:
        if not 0 <= player < self._lineup.players:
            raise InputError(f"There is no player {player}: players are numbered 0 to {self._lineup.players - 1}.")
        observations, size = np.asarray(observations, np.float32), self.observation_sizes[player]
        if observations.ndim != 2 or observations.shape[1] != size:
            raise InputError(f"Player {player}'s observations must have shape (n, {size}), not {observations.shape}.")
        if not np.isfinite(observations).all():
            raise InputError(f"Player {player}'s observations must be finite numbers.")
        return observations

    def to_bytes(self) -> bytes:
        header = dict(zip(("frame", "stage"), self._identity, strict=True))
        arrays = {f"{team}/{name}": a for team, own in enumerate(self._snapshots) for name, a in own.items()}
        return pack("strategy", header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Strategy":
        header, arrays = unpack("strategy", data)
        teams: dict[int, dict[str, np.ndarray]] = {}
        for path, array in arrays.items():
            team, name = path.split("/", 1)
            teams.setdefault(int(team), {})[name] = array
        stage = _STAGE.validate_json(header["stage"])
        return cls(Frame.model_validate_json(header["frame"]), stage, [teams[team] for team in sorted(teams)])
