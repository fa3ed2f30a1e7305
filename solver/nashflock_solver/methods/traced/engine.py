"""What runs a stage's rounds. A JAX game has a compiled engine, and a black box one that calls it from Python."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, NoReturn

import jax
import numpy as np
from jax import Array

from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import MethodFailed, Setup, Stage
from nashflock_solver.methods.traced.step import State, Tick, TracedStep
from nashflock_solver.simulation.keys import as_key, seed_words
from nashflock_solver.simulation.single_precision import in_32_bits


class Engine(ABC):
    """`round` counts within the stage. No call changes the state that it is given."""

    def __init__(self, stage: Stage, setup: Setup, step: TracedStep, most_blocks: int) -> None:
        self._step = step
        self._simulator = setup.simulator
        self._stage = stage
        self._entropy = setup.entropy
        self._words = jax.device_put(seed_words(*self._entropy))
        self._rows = most_blocks
        self._init = in_32_bits(reproducible_jit(lambda words: step.init(as_key(words))))

    def first_state(self) -> State:
        return self._init(seed_words(*self._entropy, 1))

    @abstractmethod
    def warm_up(self, state: State) -> None:
        """Compiles without playing: a play may be expensive."""

    @abstractmethod
    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray: ...

    @abstractmethod
    def apply(self, state: State, round: int, scalars: np.ndarray) -> State: ...

    @abstractmethod
    def advance(self, state: State, round: int, rounds: int) -> State: ...

    def _tick(self, words: Array, round: Array) -> Tick:
        return Tick(as_key(words), round // self._stage.phases, round % self._stage.phases)

    def _padded(self, scalars: np.ndarray) -> np.ndarray:
        if len(scalars) == self._rows:
            return scalars
        padded = np.zeros((self._rows, self._stage.width), np.float32)
        padded[: len(scalars)] = scalars
        return padded

    def _score(self, round: int, states: Any, shape: tuple[int, ...], actions: list[Any]) -> np.ndarray:
        """Plays on the host. `states` holds the (tasks, states or 1) of `shape`, flattened."""
        dealt = (shape[0], 1, shape[1])
        plays = tuple(map(max, dealt, *(own.shape[:3] for own in actions)))
        flat = [np.full((*plays, own.shape[3]), own).reshape(-1, own.shape[3]) for own in actions]
        require_finite(round, *actions)
        each = self._simulator.take(states, _state_of_each(dealt, plays))
        return self._simulator.payoffs(each, flat).T.reshape(-1, *plays)


@lru_cache(maxsize=16)
def _state_of_each(dealt: tuple[int, ...], plays: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.arange(np.prod(dealt)).reshape(dealt), plays).ravel()


def require_finite(round: int, *arrays: np.ndarray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        diverged(round)


def diverged(round: int) -> NoReturn:
    raise MethodFailed("its strategies or their payoff differences are no longer finite.", round)
