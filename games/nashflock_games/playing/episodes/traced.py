"""One episode of a JAX game, as a function of its seed and the policies. Callers vmap it."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.blame import wrong_shape
from nashflock_games.errors import InputError, NashflockError
from nashflock_games.playing.corners import held_inside
from nashflock_games.playing.episodes import draws, tracing
from nashflock_games.playing.episodes.simulator import ACTION, EpisodeSimulator, changed_size, not_numbers
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.traced import named_numbers, traced_call, traced_floats
from nashflock_games.policies import Policy
from nashflock_games.sequential import Agent

# Set apart from an agent's own draws.
_RECORDING = 2**11


class _Misuse(BaseException):
    """Carries an error out of `act`, past what blames the game's own code."""

    def __init__(self, error: NashflockError) -> None:
        self.error = error


class Played(NamedTuple):
    payoffs: Array
    statistics: Mapping[str, Array]
    # How often `act` was called, in all and by the number of the agent.
    moves: Array
    turns: dict[int, Array]
    # By agent, a row for each recorded decision: its turn or -1, its position, its action and its observation.
    records: dict[int, Array]
    # Every observation was finite.
    defined: Array


class TracedEpisode:
    def __init__(self, simulator: EpisodeSimulator) -> None:
        self._simulator, self._game = simulator, simulator.game
        try:
            with precision_of(self._game):
                self._traced, shapes = jax.make_jaxpr(self._play, return_shape=True)(np.zeros(2, np.uint32))
        except _Misuse as misuse:
            raise misuse.error from None
        self._tree = jax.tree.structure(shapes)
        # By the number of the agent, the most calls of `act` that an episode can make.
        self.turns: dict[int, int] = {}
        self.observation_sizes: dict[int, int] = {}
        for (number, size), turns in sorted(tracing.most_turns(self._traced.jaxpr, self._game.max_moves).items()):
            if self.observation_sizes.setdefault(number, size) != size:
                raise changed_size(simulator.agent(number), self.observation_sizes[number], size)
            self.turns[number] = min(turns, self._game.max_moves)

    def _play(self, words: Array) -> tuple[Array, OrderedDict[str, Array]]:
        returned = traced_call("play", self._game.play, jax.random.wrap_key_data(words, impl="threefry2x32"), self._act)
        statistics: OrderedDict[str, Array] = OrderedDict()
        if isinstance(returned, tuple | list) and len(returned) == 2 and isinstance(returned[1], Mapping):
            returned, statistics = returned[0], named_numbers(returned[1], "play")
        wanted = f"one number per player, shape ({self._game.players},)"
        parts = returned if isinstance(returned, list | tuple) and returned else [returned]
        payoffs = jnp.concatenate([traced_floats("play", wanted, part).ravel() for part in parts])
        if payoffs.size != self._game.players:
            raise wrong_shape("play", wanted, payoffs)
        return payoffs, statistics

    def _act(self, player: Any, move: Any, observation: Any = (), active: Any = True) -> Array:
        try:
            if isinstance(player, jax.core.Tracer):
                raise InputError(
                    "In a JAX game the player of `act` must be a plain whole number, and not one that depends on the "
                    "episode. Call `act` for each player in a Python loop, with `active` saying whose turn it is."
                )
            agent = self._simulator.checked_agent(player, move)
            seen = _flat(agent, observation)
            if jnp.size(active) != 1:
                raise InputError(f"`active` must be one truth value, but has shape {jnp.shape(active)}.")
        except InputError as error:
            raise _Misuse(error) from None
        space, made = self._game.moves[move], jnp.asarray(active, bool).reshape(())
        return tracing.act_p.bind(seen, made, agent=self._simulator.number(agent), size=space.size).reshape(space.shape)

    def play(
        self,
        policy: Callable[[Agent], Policy],
        words: Array,
        substitutions: Array | None = None,
        recorded: int = 0,
        hair: float = 0.0,
    ) -> Played:
        """`words` is the seed's high and low half. Up to so many decisions of each agent are `recorded`."""
        simulator = self._simulator

        def act(state: Played, number: int, seen: Array, active: Array) -> tuple[Played, Array]:
            own, turn = policy(agent := simulator.agent(number)), state.turns[number]
            if own.observation_size not in (None, len(seen)):
                raise changed_size(agent, own.observation_size or 0, len(seen))
            stream, space = draws.stream(words[1], words[0], number, turn.astype(np.uint32)), own.space
            uniform = draws.uniform(stream, jnp.arange(own.draws, dtype=np.uint32))
            # By NaN, a policy outside JAX knows that it is not asked.
            uniform = uniform if own.kind else jnp.where(active, uniform, np.nan)
            action = own.at(seen[None], uniform[None].astype(seen.dtype))[0].astype(seen.dtype)
            for row in () if substitutions is None else substitutions[::-1]:
                applies = (row[0] == number) & (row[1] <= turn) & (turn <= row[2])
                action = jnp.where(applies, row[ACTION : ACTION + space.size], action)
            if hair:
                (action,) = held_inside([space], [action], hair)
            action = jnp.where(active, action, space.nearest(space.anchor)).astype(seen.dtype)
            records = dict(state.records)
            if recorded:
                row = jnp.concatenate([jnp.stack([jnp.where(active, turn, -1), state.moves]), action, seen])
                records[number] = records[number].at[self._slot(number, recorded, turn, stream)].set(row, mode="drop")
            defined = state.defined & (jnp.isfinite(seen).all() | ~active)
            turns = state.turns | {number: turn + 1}
            return state._replace(moves=state.moves + 1, turns=turns, records=records, defined=defined), action

        none = jnp.zeros((), np.int32)
        records = {number: self._blank(number, recorded) for number in self.turns if recorded}
        state = Played(none, {}, none, dict.fromkeys(self.turns, none), records, jnp.array(True))
        handler = tracing.Handler(act, lambda state: state.moves > self._game.max_moves)
        state, results = tracing.run(handler, self._traced, state, words)
        payoffs, statistics = jax.tree.unflatten(self._tree, results)
        return state._replace(payoffs=payoffs, statistics=statistics)

    def _blank(self, number: int, recorded: int) -> Array:
        size = self._game.moves[self._simulator.agent(number).move].size + self.observation_sizes[number]
        return jnp.full((min(recorded, self.turns[number]), 2 + size), -1.0, float)

    def _slot(self, number: int, recorded: int, turn: Array, stream: Array) -> Array:
        """Reservoir sampling."""
        if self.turns[number] <= recorded:
            return turn
        drawn = draws.uniform(stream, jnp.uint32(_RECORDING)) * (turn + 1)
        return jnp.where(turn < recorded, turn, drawn.astype(np.int32))


def _flat(agent: Agent, observation: Any) -> Array:
    parts = observation if isinstance(observation, list | tuple) else [observation]
    try:
        return jnp.concatenate([jnp.zeros(0, float), *(jnp.asarray(part).astype(float).ravel() for part in parts)])
    except (TypeError, ValueError):
        raise not_numbers(agent, observation) from None
