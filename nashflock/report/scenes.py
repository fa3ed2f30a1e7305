"""What there is to show of a run: which players, at which observations, and their actions at each stage."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nashflock.answers import who
from nashflock_games.errors import NashflockError
from nashflock_games.game import AnyGame, OneMoveGame
from nashflock_games.names import Names
from nashflock_games.playing.factory import simulator_for
from nashflock_games.spaces import Simplex, Space
from nashflock_games.wording import numbers
from nashflock_solver.calibration.scales import PlayerScales
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.result import Deviation, PlayerEvaluation
from nashflock_solver.storage.records import RunRecord

_STAGES = 4
# More players than this get small panels, and the most bounds the time that drawing takes.
FEW_PLAYERS, _MOST_PLAYERS = 4, 100
_POINTS = 4096
# A histogram needs more samples than a cloud of points does.
_DENSITY_POINTS = 2**15
_BLACK_BOX_STATES = 512


@dataclass(frozen=True)
class PlayerSamples:
    """One player's actions at the same observations, from each stage's strategy and from the known equilibrium."""

    label: str
    space: Space
    observations: np.ndarray
    # The last stage is the solution.
    stages: list[np.ndarray]
    known: np.ndarray | None
    # Best responses at these observations, and the most profitable of all if it is among them.
    responses: list[Deviation]
    deviation: Deviation | None
    player: int = 0
    names: Names = field(default_factory=Names)


def shown_rounds(record: RunRecord) -> list[int]:
    """The start, the solution, and two milestones between them, from the solution's own stage if it has enough."""
    last, plan = record.best.round, record.spec.plan
    rounds = sorted(round for round in record.strategies if round <= last)
    in_stage = [round for round in rounds[1:] if plan.locate(round)[0] == plan.locate(last)[0]]
    if len(in_stage) >= _STAGES - 1:
        return [rounds[0], in_stage[0], in_stage[(len(in_stage) - 1) // 2], last]
    if plan.locate(last)[0]:
        return [rounds[0], *in_stage]
    return sorted({rounds[index] for index in np.linspace(0, len(rounds) - 1, _STAGES).round().astype(int)})


def strategy_holders(record: RunRecord) -> list[int]:
    """One player for each strategy that was learned."""
    firsts, spaces = record.strategy(record.best.round).representatives, record.spec.plan.scales.spaces
    return [player for player in sorted(set(firsts)) if spaces[player].leaves_a_choice] or [0]


def shown_players(record: RunRecord) -> list[int]:
    """Of very many, those with the largest gaps."""
    gaps = record.best.evaluation.gaps
    return sorted(sorted(strategy_holders(record), key=lambda player: -gaps[player])[:_MOST_PLAYERS])


def label_for(strategy: Strategy, names: Names, player: int) -> str:
    """Also says how many others play the same strategy."""
    others = 0 if strategy.shared else strategy.representatives.count(player) - 1
    return who(strategy, names, player) + f" and {others} alike" * (others > 0)


def dealt_observations(game: AnyGame | None, players: list[int], rng: np.random.Generator) -> dict[int, np.ndarray]:
    if not isinstance(game, OneMoveGame) or game.observe is None:
        return {}
    # A game that fails, as that of a failed run may, still gets its report.
    with contextlib.suppress(NashflockError):
        simulator = simulator_for(game)
        states = simulator.deal(rng, _BLACK_BOX_STATES if simulator.is_black_box else _POINTS)
        return {player: simulator.observe(states, player) for player in players}
    return {}


def recorded_observations(scales: PlayerScales, result: PlayerEvaluation, rng: np.random.Generator) -> np.ndarray:
    """Without the game: values within the range that was seen, or the few values that an entry ever took."""
    if scales.observation_types:
        return np.resize(scales.observation_types, (_POINTS, scales.observation_size))
    seen = rng.uniform(scales.observation_low, scales.observation_high, (_POINTS, scales.observation_size))
    if len(result.responses) >= 16 and scales.observation_size:
        real = np.array([response.observation for response in result.responses])
        discrete = [len(np.unique(column)) <= len(column) // 8 for column in real.T]
        seen = np.where(discrete, real[rng.integers(len(real), size=_POINTS)], seen)
    return seen


def _slices(seen: np.ndarray, result: PlayerEvaluation) -> list[np.ndarray]:
    """Two observations at which to show a strategy: a typical one, and that of the most profitable deviation."""
    options = np.array([response.observation for response in result.responses]) if result.responses else seen
    distances = (((options - seen.mean(0)) / (seen.std(0) + 1e-12)) ** 2).sum(1)
    typical, worst = options[distances.argmin()], np.array(result.deviation.observation)
    return [typical] if np.array_equal(typical, worst) else [typical, worst]


def known_actions(game: AnyGame | None, whose: tuple[Any, ...], seen: np.ndarray, size: int) -> np.ndarray | None:
    """`whose` holds the player, and in a game with several moves the move."""
    equilibrium: Any = game and game.equilibrium
    if equilibrium is None:
        return None
    try:
        actions = np.asarray(equilibrium(*whose, seen, np.random.default_rng(0)), float).reshape(len(seen), size)
    except Exception:  # The user's code: the checker reports its faults, and the picture can do without it.
        return None
    return actions if np.isfinite(actions).all() else None


def scenes(record: RunRecord, game: AnyGame | None) -> list[PlayerSamples]:
    rng, players, scales = np.random.default_rng(0), shown_players(record), record.spec.plan.scales.players
    strategies = [record.strategy(round) for round in shown_rounds(record)]
    dealt, found, names = dealt_observations(game, players, rng), [], record.spec.names
    for player in players:
        space, result = scales[player].space, record.best.evaluation.players[player]
        label = label_for(strategies[-1], names, player)
        seen = dealt[player] if player in dealt else recorded_observations(scales[player], result, rng)
        varies = bool((seen != seen[0]).any())
        if varies and isinstance(space, Simplex) and space.size == 3:
            views = [(f"{label}, seeing {numbers(at)}", np.tile(at, (_POINTS, 1))) for at in _slices(seen, result)]
            views = views if 2 * len(players) <= FEW_PLAYERS else views[-1:]
        else:
            count = _DENSITY_POINTS if not varies and is_one_number(space) else _POINTS
            views = [(label, np.resize(seen, (count, seen.shape[1])))]
        for title, at in views:
            everywhere = len(views) == 1 and title == label
            near = [
                d for d in (*result.responses, result.deviation) if everywhere or np.array_equal(d.observation, at[0])
            ]
            stages = [strategy.sample(player, at, rng) for strategy in strategies]
            deviation = result.deviation if result.deviation in near else None
            known = None if record.spec.fixed else known_actions(game, (player,), at, space.size)
            found.append(PlayerSamples(title, space, at, stages, known, near, deviation, player, names))
    return found


def is_one_number(space: Space) -> bool:
    """Whether an action is fixed by its first entry."""
    return space.dimensions == 1
