"""The solution's actions in slices along one observed number, from which its main figure is drawn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from nashflock.report.scenes import dealt_observations, known_actions, label_for, recorded_observations, shown_players
from nashflock.report.views import influence
from nashflock_games.game import AnyGame
from nashflock_games.names import Names
from nashflock_games.spaces import Simplex, Space
from nashflock_games.wording import numbers
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.givens import stated_scales, whole_strategy
from nashflock_solver.storage.records import RunRecord
from nashflock_solver.strategies.tabulated import draws_at, varies

_SLICES, _WIDE_SLICES, _MOST_TYPES = 101, 16, 16
_DRAWS = 2**15
# A known equilibrium's draws are cheap, and not spread evenly.
_MORE_IF_KNOWN = 8
# Of an action, in the figure.
MOST_NUMBERS = 4


@dataclass(frozen=True)
class Slices:
    """One player's. Without an observation that varies there is one slice."""

    label: str
    space: Space
    captions: list[str]
    # What is observed, where each slice lies along that, and a label for each if the player has a few types.
    across: str
    places: np.ndarray
    types: list[str]
    # Which numbers of the action are drawn against it. The others have slices of their own.
    shown: np.ndarray
    # (slices, draws, size), for the solution and for the known equilibrium.
    actions: np.ndarray
    known: np.ndarray | None
    # In a game with several moves, the part of the `places` that play reaches without a tremble.
    on_path: tuple[float, float] | None = None

    @property
    def pure(self) -> bool:
        return self.actions.shape[1] == 1


def _cuts(
    strategy: Strategy, player: int, space: Space, seen: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, int | None, np.ndarray]]:
    """Observations (slices, rows, k), the number along which they are cut, and which numbers of the action follow it.

    That number is None if each observation is a type.
    """
    distinct, varying, whole = np.unique(seen, axis=0), np.flatnonzero(np.ptp(seen, axis=0)), np.ones(space.size, bool)
    if len(distinct) <= _MOST_TYPES:
        yield distinct[:, None], None, whole
    elif len(varying) == 1:
        yield distinct[np.unique(np.linspace(0, len(distinct) - 1, _SLICES).astype(int)), None], int(varying[0]), whole
    else:
        actions = strategy.sample(player, seen, rng)
        apart = space.separable and space.choices == 1
        parts = np.hsplit(actions, space.size)[:MOST_NUMBERS] if apart else [actions]
        follows = [int(np.argmax([influence(column, part) for column in seen.T])) for part in parts]
        seen = seen[: len(seen) // _WIDE_SLICES * _WIDE_SLICES]
        for across in dict.fromkeys(follows):
            cut = seen[np.argsort(seen[:, across], kind="stable")].reshape(_WIDE_SLICES, -1, seen.shape[1])
            yield cut, across, np.resize(follows, space.size) == across


def slices(record: RunRecord, game: AnyGame | None) -> list[Slices]:
    spec, rng, found = record.spec, np.random.default_rng(0), []
    learned, fixed = record.strategy(record.best.round), [*((spec.fixed and spec.fixed.sources) or ())]
    strategy, players = whole_strategy(spec, learned), list(dict.fromkeys([*shown_players(record), *fixed]))
    dealt, scales = dealt_observations(game, players, rng), stated_scales(spec).players
    for player in players:
        space, result = scales[player].space, record.best.evaluation.players[player]
        seen = dealt[player] if player in dealt else recorded_observations(scales[player], result, rng)
        label = label_for(learned, spec.names, player) + " (fixed)" * (player in fixed)
        known = partial(known_actions, None if fixed else game, (player,), size=space.size)
        found += [
            sliced(strategy, spec.names, player, label, known, rng, *cut)
            for cut in _cuts(strategy, player, space, seen, rng)
        ]
    return found


def sliced(
    strategy: Strategy,
    names: Names,
    player: int,
    label: str,
    known_at: Callable[[np.ndarray], np.ndarray | None],
    rng: np.random.Generator,
    cut: np.ndarray,
    across: int | None,
    shown: np.ndarray,
) -> Slices:
    """The last three are what `_cuts` gives."""
    space, rows = strategy.spaces[player], cut.reshape(cut.shape[0] * cut.shape[1], cut.shape[2])
    count = 2 ** int(np.log2(max(_DRAWS // len(rows), 1)))
    actions = draws_at(strategy, player, space, rows, count if varies(strategy, player, rows, rng) else 1, rng)
    known, sees = (
        known_at(rows.repeat(count * _MORE_IF_KNOWN, axis=0)),
        names.captions("observation", player, cut.shape[2]),
    )
    return Slices(
        label=label,
        space=space,
        captions=names.captions("action", player, space.size, "share" * isinstance(space, Simplex)),
        across=", ".join(sees) if across is None else sees[across],
        places=np.arange(len(cut)) if across is None else cut[..., across].mean(1),
        shown=shown,
        types=[numbers(own, 4, 4) for own in rows] if across is None and len(cut) > 1 else [],
        actions=actions.reshape(len(cut), -1, space.size),
        known=None if known is None else known.reshape(len(cut), -1, space.size),
    )
