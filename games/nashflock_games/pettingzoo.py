"""A PettingZoo environment as a game with several moves. Nothing of PettingZoo is imported until it is asked for."""

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nashflock_games.blame import brief, users_traceback
from nashflock_games.errors import InputError
from nashflock_games.sequential import BlackBoxSequentialGame
from nashflock_games.spaces import Box, Discrete, Product, Space
from nashflock_games.spaces.space import is_count

# Without `max_steps`, an episode that has not ended after so many steps is an error.
_ENDLESS_STEPS = 10_000
_MASK = "action_mask"

# One environment for each game and thread, since making one may take far longer than an episode. They are kept here,
# so that no game holds one: copying a running environment loses its state.
_running = threading.local()


def from_pettingzoo(make_env: Callable[[], Any], max_steps: int | None = None) -> BlackBoxSequentialGame:
    """A game whose players are the agents of a `ParallelEnv`. Each has one move, named after it.

    An agent observes its own observation, flattened, and is paid the sum of its rewards. A discrete action that its
    mask forbids is played as the nearest one that is allowed.

    Args:
        make_env: A function without arguments that makes the environment. Its `reset(seed=...)` must fix all chance.
        max_steps: Episodes are cut after so many steps. Without it, the environment must end them.
    """
    try:
        from pettingzoo import ParallelEnv
    except ImportError:
        raise InputError('`from_pettingzoo` needs PettingZoo: pip install "nashflock[pettingzoo]".') from None
    if not callable(make_env):
        raise InputError(f"`make_env` must be a function that makes the environment; got {brief(make_env)}.")
    if max_steps is not None and not is_count(max_steps):
        raise InputError(f"`max_steps` must be a count of 1 or more, or None; got {max_steps!r}.")
    try:
        env = make_env()
    except Exception as error:
        raise InputError(f"`make_env` failed.\n{users_traceback(error)}") from error
    if not isinstance(env, ParallelEnv):
        raise InputError(
            f"`make_env` must make a ParallelEnv, but gave {brief(env)}. Use the module's `parallel_env`, or convert "
            "one that takes turns with `pettingzoo.utils.turn_based_aec_to_parallel`."
        )
    try:
        moves = {str(agent): _space(env.action_space(agent), agent) for agent in env.possible_agents}
        name = getattr(env, "metadata", {}).get("name")
    finally:
        env.close()
    return BlackBoxSequentialGame(
        players=len(moves),
        moves=moves,
        play=Episode(make_env, max_steps),
        name=name if isinstance(name, str) else None,
        player_names=list(moves),
        max_moves=len(moves) * (max_steps or _ENDLESS_STEPS),
    )


class Episode:
    """The game's `play`."""

    def __init__(self, make_env: Callable[[], Any], max_steps: int | None) -> None:
        self.make_env, self.max_steps = make_env, max_steps

    def __call__(self, rng: np.random.Generator, act: Callable[..., np.ndarray]) -> np.ndarray:
        # Until the episode has ended well, the environment is not one to use again.
        owner, env = vars(_running).pop("kept", (None, None))
        if owner is not self:
            if env is not None:
                env.close()
            env = self.make_env()
        players = {agent: player for player, agent in enumerate(env.possible_agents)}
        seen, infos = env.reset(seed=int(rng.integers(2**31)))
        payoffs, steps = np.zeros(len(players)), 0
        while env.agents and steps != self.max_steps:
            if self.max_steps is None and steps == _ENDLESS_STEPS:
                raise InputError(
                    f"No end came in {steps:,} steps. Cut episodes with `from_pettingzoo(..., max_steps=N)`."
                )
            actions = {}
            for agent in sorted(env.agents, key=players.__getitem__):
                action = act(players[agent], str(agent), _flat(env.observation_space(agent), seen[agent]))
                actions[agent] = _allowed(env.action_space(agent), action.ravel(), seen[agent], infos.get(agent))
            seen, rewards, _, _, infos = env.step(actions)
            for agent, reward in rewards.items():
                if agent in players:
                    payoffs[players[agent]] += np.asarray(reward).item()
            steps += 1
        _running.kept = self, env
        return payoffs


def _space(space: Any, agent: object) -> Space:
    from gymnasium import spaces

    if isinstance(space, spaces.Discrete):
        return Discrete(int(space.start) + np.arange(space.n))
    if isinstance(space, spaces.Box) and space.dtype.kind == "f" and (space.low < space.high).all():
        return Box(space.low.ravel(), space.high.ravel())
    parts: list[Space]
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = [_space(part, agent) for part in _parts(space)]
    elif isinstance(space, spaces.MultiBinary):
        parts = [Discrete(2)] * math.prod(space.shape)
    elif isinstance(space, spaces.MultiDiscrete):
        parts = [Discrete(start + np.arange(n)) for start, n in zip(space.start.flat, space.nvec.flat, strict=True)]
    elif isinstance(space, spaces.Box) and (space.dtype.kind == "f" or space.is_bounded()):
        parts = [
            Discrete([low])
            if low == high
            else Box(low, high)
            if space.dtype.kind == "f"
            else Discrete(range(low, high + 1))
            for low, high in zip(space.low.ravel().tolist(), space.high.ravel().tolist(), strict=True)
        ]
    else:
        raise InputError(
            f"The agent {agent!r} acts in {space}, which has no counterpart here. Wrap the environment so that it acts "
            "in a Box, a Discrete, a MultiDiscrete, a MultiBinary, or a Dict or Tuple of those."
        )
    return Product(**{f"action_{index}": part for index, part in enumerate(parts)})


def _parts(space: Any) -> list[Any]:
    return list(space.spaces.values() if isinstance(space.spaces, Mapping) else space.spaces)


def _allowed(space: Any, action: np.ndarray, seen: Any, info: Any) -> Any:
    """As the environment takes it."""
    from gymnasium import spaces

    masks = [own[_MASK] for own in (seen, info) if isinstance(own, Mapping) and own.get(_MASK) is not None]
    if masks and isinstance(space, spaces.Discrete) and len(legal := space.start + np.flatnonzero(masks[0])):
        return int(legal[abs(legal - action[0]).argmin()])
    return _shaped(space, action)[0]


def _shaped(space: Any, numbers: np.ndarray) -> tuple[Any, np.ndarray]:
    """An action from the first of the numbers, and the rest of them."""
    from gymnasium import spaces

    if isinstance(space, spaces.Discrete):
        return int(numbers[0]), numbers[1:]
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        size = math.prod(space.shape)
        return numbers[:size].astype(space.dtype).reshape(space.shape), numbers[size:]
    parts = []
    for part in _parts(space):
        own, numbers = _shaped(part, numbers)
        parts.append(own)
    return dict(zip(space.spaces, parts, strict=True)) if isinstance(space, spaces.Dict) else tuple(parts), numbers


def _flat(space: Any, observation: Any) -> Any:
    """Discrete parts become one-hot. Keys that the space does not declare are left out."""
    from gymnasium import spaces

    if isinstance(observation, Mapping) and not isinstance(space, spaces.Dict):
        observation = observation["observation"]
    return observation if isinstance(space, spaces.Box) else spaces.flatten(space, observation)
