"""What a model can be told of a state: its numbers, if they can be read, and what the players observe of it."""

import numpy as np

from nashflock_games.playing import trees
from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.methods.given.fixed_game import WithFixedActions
from nashflock_solver.methods.plays.table import Columns

# With more numbers than this, a state is more like noise than something to learn from.
_MOST_NUMBERS = 24


def state_numbers(simulator: Simulator, states: States) -> np.ndarray | None:
    """(n, count), or None if the states are not a few plain numbers each."""
    n, values = len(states), states.values
    if values is None:
        return np.zeros((n, 0))
    try:
        if isinstance(values, list) and not getattr(simulator.game, "batched", True):
            leaves = [np.array(column) for column in zip(*map(trees.leaves, values), strict=True)]
        else:
            leaves = [np.asarray(leaf) for leaf in trees.leaves(values)]
    except (TypeError, ValueError):
        return None
    if not leaves or any(leaf.dtype.kind not in "biuf" or leaf.shape[:1] != (n,) for leaf in leaves):
        return None
    if sum(leaf.size for leaf in leaves) > n * _MOST_NUMBERS:
        return None
    numbers = np.hstack([leaf.reshape(n, -1) for leaf in leaves], dtype=float)
    return numbers if (abs(numbers) < 1e30).all() else None


def columns_of(simulator: Simulator) -> tuple[Columns, bool]:
    """With whether a state holds chance that its numbers do not show."""
    numbers = state_numbers(simulator, states := simulator.deal(np.random.default_rng(0), 16))
    state = simulator.state_at(states, 0)
    fixed = state.fixed_actions if numbers is not None and isinstance(state, WithFixedActions) else ()
    columns = Columns(
        state=0 if numbers is None else numbers.shape[1],
        observations=tuple(simulator.observation_sizes),
        actions=tuple(space.size for space in simulator.game.actions),
        fixed=tuple(map(np.size, fixed)),
    )
    return columns, numbers is None


def situations(simulator: Simulator, states: States, columns: Columns) -> np.ndarray:
    """The first inputs of each play, (n, columns.situation)."""
    numbers = state_numbers(simulator, states) if columns.state else None
    if numbers is None or numbers.shape[1] != columns.state:
        numbers = np.zeros((len(states), columns.state))
    seen = [simulator.observe(states, player) for player in range(columns.players)]
    return np.hstack([numbers, *seen], dtype=np.float32)
