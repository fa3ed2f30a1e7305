"""Runs a stage's rounds: compiled whole for a JAX game, and around calls to the game for a black box."""

from functools import partial
from typing import Any, NoReturn, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_games.dealer import Dealer
from nashflock_games.errors import GameError
from nashflock_games.traced import TracedPlay
from nashflock_solver.keys import as_key, seed_words
from nashflock_solver.lineup import Seat
from nashflock_solver.method import Deviation, Method, State, Tick
from nashflock_solver.recipe import MAX_BLOCKS, Recipe
from nashflock_solver.table import TracedTable, by_player

# A thread pool may split a sum by its size, and replicas on machines of any size must get the same bits.
_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_compile = partial(jax.jit, compiler_options=_ONE_THREAD)


class Engine(Protocol):
    """`round` counts within the stage. No call changes the state that it is given."""

    method: Method

    def first_state(self, previous: Any) -> State: ...
    def warm_up(self, state: State) -> None: ...
    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray: ...
    def apply(self, state: State, round: int, scalars: np.ndarray) -> State: ...
    def advance(self, state: State, round: int, rounds: int) -> State: ...


class _StageEngine:
    def __init__(self, recipe: Recipe, index: int, method: Method, dealer: Dealer) -> None:
        self.method = method
        self._dealer = dealer
        self._stage = recipe.stages[index]
        self._entropy = (recipe.seed, index)
        self._words = jax.device_put(seed_words(*self._entropy))
        self._rows = MAX_BLOCKS if recipe.per_worker else self._stage.blocks
        self._init = _compile(lambda words, previous: method.init(as_key(words), previous))

    def first_state(self, previous: Any) -> State:
        return self._init(seed_words(*self._entropy, 1), previous)

    def _tick(self, words: Array, round: Array) -> Tick:
        return Tick(as_key(words), round // self._stage.phases, round % self._stage.phases)

    def _padded(self, scalars: np.ndarray) -> np.ndarray:
        return scalars if len(scalars) == self._rows else np.pad(scalars, ((0, self._rows - len(scalars)), (0, 0)))

    def _score(self, states: Any, shape: tuple[int, ...], actions: list[Any]) -> np.ndarray:
        """Plays on the host. `states` holds the (tasks, states or 1) of `shape`, flattened."""
        plays = np.broadcast_shapes((shape[0], 1, shape[1]), *(own.shape[:3] for own in actions))
        order = np.broadcast_to(np.arange(shape[0] * shape[1]).reshape(shape[0], 1, shape[1]), plays).ravel()
        flat = [np.broadcast_to(own, (*plays, own.shape[3])).reshape(-1, own.shape[3]) for own in actions]
        if not all(np.isfinite(own).all() for own in flat):
            _diverged()
        return self._dealer.payoffs(self._dealer.take(states, order), flat).T.reshape(-1, *plays)


def _diverged() -> NoReturn:
    raise GameError(
        "Training diverged: the strategies or their payoff differences are no longer finite. "
        "Lower learning_rate, or bound the action spaces."
    )


class CompiledEngine(_StageEngine):
    """One executable probes, applies, or loops over both, so a cluster and one process cannot differ in a bit."""

    def __init__(self, recipe: Recipe, index: int, method: Method, dealer: Dealer, play: TracedPlay) -> None:
        super().__init__(recipe, index, method, dealer)
        self._table = TracedTable(play, method)
        self._empty = jax.device_put(np.zeros((self._rows, self._stage.width), np.float32))
        self._run = _compile(self._rounds)

    def _rounds(self, words: Array, state: State, scalars: Array, orders: Array) -> tuple[State, Array, Array]:
        start, stop, first, last, blocks, applies = orders

        def one_round(carry: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
            state, scalars, round, _ = carry
            tick = self._tick(words, round)

            def probe(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                own = self._table.probe(state, tick, block, blocks)
                return carry[0].at[block].set(own), carry[1] & jnp.isfinite(own).all()

            scalars, finite = lax.fori_loop(first, last, probe, (scalars, jnp.array(True)))
            state = lax.fori_loop(0, applies * finite, lambda _, s: self.method.apply(s, tick, scalars, blocks), state)
            return state, scalars, round + finite, finite

        carry = (state, scalars, start, jnp.array(True))
        return lax.while_loop(lambda carry: (carry[2] < stop) & carry[3], one_round, carry)[:3]

    def _call(self, state: State, scalars: Any, *orders: int) -> tuple[State, Array]:
        state, scalars, reached = self._run(self._words, state, scalars, np.array(orders, np.int32))
        if int(reached) < orders[1]:
            self._blame(state, int(reached), int(np.argmin(np.isfinite(scalars).all(1))))
        return state, scalars

    def _blame(self, state: State, round: int, block: int) -> NoReturn:
        """Plays the failed block again on the host, where the dealer names the play at fault."""
        tick = self._tick(self._words, jnp.int32(round))
        seat = self.method.lineup.seats[self.method.assign(tick, jnp.int32(block), jnp.int32(self._stage.blocks))]
        states, proposal, _ = jax.jit(lambda state: self._table.plays(state, tick, jnp.int32(block), seat))(state)
        leaves = jax.tree.leaves(states)
        flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)
        self._score(flat, leaves[0].shape[:2] if leaves else (1, 1), by_player(self.method.lineup, proposal, seat))
        _diverged()

    def warm_up(self, state: State) -> None:
        self._call(state, self._empty, 0, 0, 0, 0, 0, 0)

    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray:
        _, scalars = self._call(state, self._empty, round, round + 1, first, first + count, self._stage.blocks, 0)
        return np.asarray(scalars)[first : first + count]

    def apply(self, state: State, round: int, scalars: np.ndarray) -> State:
        return self._call(state, self._padded(scalars), round, round + 1, 0, 0, len(scalars), 1)[0]

    def advance(self, state: State, round: int, rounds: int) -> State:
        blocks = self._stage.blocks
        return self._call(state, self._empty, round, round + rounds, 0, blocks, blocks, 1)[0]


class BlackBoxEngine(_StageEngine):
    def __init__(self, recipe: Recipe, index: int, method: Method, dealer: Dealer) -> None:
        super().__init__(recipe, index, method, dealer)
        self._offsets = np.array([player.payoff_offset for player in recipe.frame.players]).reshape(-1, 1, 1, 1)
        self._assign = _compile(self._assign_all)
        self._propose = _compile(self._propose_for, static_argnums=0)
        self._reduce = _compile(
            lambda team, row, *rest: method.reduce(rest[0], self._seat(team, row), rest[1]), static_argnums=0
        )
        self._apply = _compile(lambda words, round, state, *rest: method.apply(state, self._tick(words, round), *rest))

    def _seat(self, team: int, row: Any) -> Seat:
        return Seat(team, row if len(self.method.lineup.teams[team].learners) > 1 else 0)

    def _assign_all(self, words: Array, round: Array) -> Array:
        tick, blocks = self._tick(words, round), jnp.int32(self._stage.blocks)
        return jax.vmap(lambda block: self.method.assign(tick, block, blocks))(jnp.arange(self._rows))

    def _propose_for(self, team: int, words: Array, state: State, orders: Array, observations: list[Array]) -> Any:
        round, block, row = orders
        return self.method.propose(state, self._tick(words, round), block, self._seat(team, row), observations)

    def _deal(self, rng: np.random.Generator, seat: Seat) -> tuple[Any, tuple[int, int]]:
        tasks, per_task, one_observation = self.method.deal
        team = self.method.lineup.teams[seat.team]
        if not (one_observation and team.observation_size):
            return self._dealer.deal(rng, tasks * per_task), (tasks, per_task)
        states = self._dealer.deal(rng, tasks)
        if per_task == 1 or not self._dealer.can_condition:
            return states, (tasks, 1)
        player = team.learners[seat.row]
        seen = np.repeat(self._dealer.observe(states, player), per_task, axis=0)
        return self._dealer.deal_given(rng, player, seen), (tasks, per_task)

    def _probe_block(self, state: State, round: int, block: int, seat: Seat) -> np.ndarray:
        states, shape = self._deal(np.random.default_rng([*self._entropy, round // self._stage.phases, block]), seat)
        observations = [
            np.array([self._dealer.observe(states, p) for p in team.players], np.float32).reshape(
                len(team.players), *shape, team.observation_size
            )
            for team in self.method.lineup.teams
        ]
        orders = np.array([round, block, seat.row], np.int32)
        proposal, memo = self._propose(seat.team, self._words, state, orders, observations)
        actions = by_player(self.method.lineup, jax.tree.map(np.asarray, proposal), seat)
        payoffs = self._score(states, shape, actions) - self._offsets
        if isinstance(proposal, Deviation):
            payoffs = payoffs[self.method.lineup.teams[seat.team].learners[seat.row]][None]
        return np.asarray(self._reduce(seat.team, np.int32(seat.row), memo, payoffs.astype(np.float32)), np.float32)

    def warm_up(self, state: State) -> None:
        """Compiles without playing: a play may be expensive."""
        self._assign(self._words, np.int32(0))
        self.apply(state, 0, np.zeros((self._stage.blocks, self._stage.width), np.float32))

    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray:
        seats, assigned = self.method.lineup.seats, np.asarray(self._assign(self._words, np.int32(round)))
        scalars = np.stack(
            [self._probe_block(state, round, b, seats[assigned[b]]) for b in range(first, first + count)]
        )
        if not np.isfinite(scalars).all():
            _diverged()
        return scalars

    def apply(self, state: State, round: int, scalars: np.ndarray) -> State:
        return self._apply(self._words, np.int32(round), state, self._padded(scalars), np.int32(len(scalars)))

    def advance(self, state: State, round: int, rounds: int) -> State:
        for current in range(round, round + rounds):
            state = self.apply(state, current, self.probe(state, current, 0, self._stage.blocks))
        return state
