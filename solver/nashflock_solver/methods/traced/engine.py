"""What runs a stage's rounds. A JAX game has a compiled engine, and a black box one that calls it from Python."""

from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import Any, NoReturn

import jax
import numpy as np
from jax import Array

from nashflock_games.errors import GameError
from nashflock_games.playing.simulator import Simulator
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.methods.traced.step import State, Tick, TracedStep
from nashflock_solver.simulation.keys import as_key, seed_words
from nashflock_solver.simulation.single_precision import in_32_bits

# A thread pool may split a sum by its size, and replicas on machines of any size must get the same bits.
_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
reproducible_jit = partial(jax.jit, compiler_options=_ONE_THREAD)


class Engine(ABC):
    """`round` counts within the stage. No call changes the state that it is given."""

    def __init__(self, plan: RunPlan, index: int, method: TracedStep, simulator: Simulator) -> None:
        self.method = method
        self._simulator = simulator
        self._stage = plan.stages[index]
        self._entropy = (plan.seed, index)
        self._words = jax.device_put(seed_words(*self._entropy))
        self._rows = MAX_BLOCKS if plan.per_worker else self._stage.blocks
        self._init = in_32_bits(reproducible_jit(lambda words: method.init(as_key(words))))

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

    def _score(self, states: Any, shape: tuple[int, ...], actions: list[Any]) -> np.ndarray:
        """Plays on the host. `states` holds the (tasks, states or 1) of `shape`, flattened."""
        dealt = (shape[0], 1, shape[1])
        plays = tuple(map(max, dealt, *(own.shape[:3] for own in actions)))
        flat = [np.full((*plays, own.shape[3]), own).reshape(-1, own.shape[3]) for own in actions]
        require_finite(*actions)
        return self._simulator.payoffs(self._simulator.take(states, _state_of_each(dealt, plays)), flat).T.reshape(
            -1, *plays
        )


@lru_cache(maxsize=16)
def _state_of_each(dealt: tuple[int, ...], plays: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.arange(np.prod(dealt)).reshape(dealt), plays).ravel()


def require_finite(*arrays: np.ndarray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        diverged()


def diverged() -> NoReturn:
    raise GameError(
        "Training diverged: the strategies or their payoff differences are no longer finite. "
        "Lower learning_rate, or bound the action spaces."
    )
