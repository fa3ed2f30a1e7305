"""One play of a JAX game, with flat actions and checked shapes. Callers vmap it."""

import weakref
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from nashflock_games.blame import raised, users_traceback, wrong_shape
from nashflock_games.errors import InputError
from nashflock_games.game import Game
from nashflock_games.playing.corners import held_inside
from nashflock_games.playing.precision import x64_enabled
from nashflock_games.playing.small_sorts import with_quick_sorts
from nashflock_games.program import Program

_UNTRACEABLE: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "it branches on a value (`if`, `while`, `and`, `or`, or Python's `max` or `min`). Use jnp.where or jnp.maximum"
    ),
    jax.errors.TracerArrayConversionError: "it hands a value to NumPy or another library. Use jax.numpy",
    jax.errors.TracerIntegerConversionError: "it indexes a list, or counts a loop, with a value. Index a jnp.array",
    jax.errors.NonConcreteBooleanIndexError: "it selects with a mask, so a shape depends on values. Use jnp.where",
    jax.errors.ConcretizationTypeError: "it needs a plain number (`float`, `int`, `math`, a shape). Use jax.numpy",
}

# For each game, the functions that have been seen to make no small sorts.
_sortless: weakref.WeakKeyDictionary[Game, set[tuple[str, int]]] = weakref.WeakKeyDictionary()


def _tracing_advice(error: Exception) -> str | None:
    if isinstance(error, TypeError) and "JAX arrays are immutable" in str(error):
        return "it assigns into an array. Use `x = x.at[i].set(y)`"
    if isinstance(error, ValueError) and isinstance(error.__cause__, Exception):
        return _tracing_advice(error.__cause__)  # NumPy wraps the error when a value is stored in one of its arrays.
    if (
        isinstance(error, AttributeError)
        and isinstance(error.obj, jax.core.Tracer)
        and hasattr(jax.random, error.name or "")
    ):
        return "it uses its JAX key as a NumPy generator. Use jax.random"
    return next((advice for kind, advice in _UNTRACEABLE.items() if isinstance(error, kind)), None)


def traced_call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    plain = "BlackBoxSequentialGame" if name == "play" else "BlackBoxGame"
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        advice = _tracing_advice(error) if isinstance(error, Exception) else None
        if advice is None:
            raise raised(name, error) from error
        raise InputError(
            f"JAX cannot trace the game's `{name}`: {advice}, or keep the code as it is and declare the game with "
            f"nashflock.{plain}, which runs plain Python.\n{users_traceback(error, first_line_only=True)}"
        ) from None


def traced_floats(name: str, wanted: str, returned: Any) -> Array:
    try:
        if returned is not None and not jnp.iscomplexobj(array := jnp.asarray(returned)):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise wrong_shape(name, wanted, returned)


def _state(name: str, returned: Any) -> Any:
    try:
        return jax.tree.map(jnp.asarray, returned)
    except (TypeError, ValueError):
        wanted = "arrays, or a tuple or dict of them (a BlackBoxGame's state may be any object)"
        raise wrong_shape(name, wanted, returned) from None


def named_numbers(returned: Any, function: str = "statistics") -> OrderedDict[str, Array]:
    """JAX would sort the names of a plain dict."""
    wanted = "a dict from names to single numbers"
    if not isinstance(returned, Mapping):
        raise wrong_shape(function, wanted, returned)
    values = {str(name): traced_floats(function, wanted, value) for name, value in returned.items()}
    for value in values.values():
        if value.size != 1:
            raise wrong_shape(function, wanted, value)
    return OrderedDict((name, value.reshape(())) for name, value in values.items())


class TracedPlay:
    """The game computes in 64 bits if JAX does. Observations, which the solver keeps, are always float32."""

    def __init__(self, game: Game, hairs: tuple[float, ...] = (), *, as_written: bool = False) -> None:
        """A play whose payoffs are not finite is moved inside the spaces by each of `hairs` in turn, at a cost.

        Small sorts are made quick, unless the game is wanted `as_written`.
        """
        if isinstance(game.payoffs, Program):
            raise InputError("JAX cannot trace an external program: declare the game with nashflock.BlackBoxGame.")
        self.game = game
        self.hairs = hairs
        self._as_written = as_written

    def _run(self, name: str, checked: Callable[[Any], Any], *arguments: Any, player: int = 0) -> Any:
        def compute() -> Any:
            return checked(traced_call(name, getattr(self.game, name), *arguments))

        sortless = _sortless.setdefault(self.game, set())
        if self._as_written or (name, player) in sortless:
            return compute()
        result, sorts = with_quick_sorts(compute)
        if not sorts:
            sortless.add((name, player))
        return result

    def sample_state(self, key: Array) -> Any:
        if self.game.sample_state is None:
            return None
        return self._run("sample_state", partial(_state, "sample_state"), key)

    def sample_state_given(self, key: Array, player: int, observation: Array) -> Any:
        """An empty observation says nothing, so it needs no conditional sampler."""
        if observation.size == 0:
            return self.sample_state(key)
        if self.game.sample_state_given is None:
            raise InputError("The game has no `sample_state_given`.")
        seen = observation.astype(float)
        return self._run("sample_state_given", partial(_state, "sample_state_given"), key, player, seen, player=player)

    def observe(self, state: Any, player: int) -> Array:
        checked = partial(traced_floats, "observe", "an array of numbers, empty if the player sees nothing")
        seen = self._run("observe", checked, state, player, player=player) if self.game.observe else checked(())
        return seen.astype(jnp.float32).reshape(-1)

    def payoffs(self, state: Any, actions: Sequence[Array]) -> Array:
        payoffs = self._payoffs(state, actions)
        for hair in self.hairs:
            inside = held_inside(self.game.actions, actions, hair)
            payoffs = jnp.where(jnp.isfinite(payoffs).all(), payoffs, self._payoffs(state, inside))
        return payoffs

    def _payoffs(self, state: Any, actions: Sequence[Array]) -> Array:
        players = self.game.players
        wanted = f"one number per player, shape ({players},)"
        payoffs = self._run("payoffs", partial(traced_floats, "payoffs", wanted), state, self._shaped(actions))
        if payoffs.squeeze().shape != ((players,) if players > 1 else ()):
            raise wrong_shape("payoffs", wanted, payoffs)
        return payoffs.reshape(players)

    def statistics(self, state: Any, actions: Sequence[Array]) -> dict[str, Array]:
        if self.game.statistics is None:
            return {}
        return dict(self._run("statistics", named_numbers, state, self._shaped(actions)))

    def _shaped(self, actions: Sequence[Array]) -> list[Array]:
        if x64_enabled():
            # Rounding to float32 may have left an action just outside its space.
            actions = held_inside(self.game.actions, [jnp.asarray(action, float) for action in actions], 0.0)
        pairs = zip(actions, self.game.actions, strict=True)
        return [jnp.reshape(space.snapped(jnp.asarray(action)), space.shape) for action, space in pairs]
