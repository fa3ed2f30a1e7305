"""The strategies that a run is given, by `fixed` and `start`: a solution, a run folder, a function or a name of one."""

import operator
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nashflock.runs.changes import compare
from nashflock.runs.code import Code
from nashflock.runs.stored import StoredRun
from nashflock_games.blame import users_traceback
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.loading.load import identify, load_object
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.core.method import Arrays
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import Given
from nashflock_solver.givens import Givens, Source, given_policies, require_episodes
from nashflock_solver.storage.run_folder import RunFolder

_FORMS = (
    "a Solution, a run folder, a function (player, observations) or (player, move, observations), "
    "or file.py:name of one"
)


def opened(given: Any) -> Any:
    """A run folder as its solution. Anything else stays as it is."""
    if isinstance(given, str) and not given.strip():
        raise InputError("The name of a given strategy is empty. Give a run folder or file.py:name, or leave it out.")
    if isinstance(given, str) and given.startswith("<"):
        raise InputError(f"The strategy {given} was made in a Python session, and has no file. Give it again there.")
    if isinstance(given, PathLike) or (isinstance(given, str) and (":" not in given or Path(given).exists())):
        folder = RunFolder(given)
        return StoredRun(folder.read(), folder.path)
    return given


def read_givens(code: Code, settings: Settings, fixed: Any, start: Any) -> dict[str, Given | None]:
    """As fields of a `RunSpec`. `fixed` may be that of an earlier run."""
    if not isinstance(fixed, Mapping | Given | None):
        raise InputError(f"fixed must say whose strategy each is, as in fixed={{1: strategy}}; got {fixed!r}.")
    game, chosen = code.game, {}
    if isinstance(fixed, Mapping):
        chosen = {_player(game, key): opened(strategy) for key, strategy in fixed.items()}
        if len(chosen) == game.players:
            raise InputError("Every player is fixed, so there is nothing to solve. `evaluate` scores such strategies.")
    if isinstance(game, SeveralMoves):
        return _with_several_moves(game, settings, chosen, fixed if isinstance(fixed, Given) else None, start)
    if not fixed and start is None:
        return {}
    givens = Givens(game, settings.seed)
    if isinstance(fixed, Mapping):
        sources = {player: _source(own, givens, [player]) for player, own in chosen.items()}
        fixed = givens.fixed(sources) if sources else None
    if start is None:
        return {"fixed": fixed}
    learners = [player for player in range(game.players) if not (fixed and player in fixed.sources)]
    source = _source(start, givens, learners)
    return {"fixed": fixed, "start": givens.start(source, fixed, _legacy(start, code, fixed))}


def _with_several_moves(
    game: SeveralMoves, settings: Settings, chosen: dict[int, Any], earlier: Given | None, start: Any
) -> dict[str, Given | None]:
    kept = {player: _named(own) for player, own in chosen.items()}
    learners = [player for player in range(game.players) if player not in (earlier.sources if earlier else kept)]
    begun = {} if start is None else dict.fromkeys(learners, _named(start))
    require_episodes(game, settings, kept, begun)
    # The earlier run has paid for the episodes that its fixed players took.
    fixed = given_policies(game, settings, kept, is_start=False) or (
        earlier and earlier.model_copy(update={"plays": 0})
    )
    return {"fixed": fixed, "start": given_policies(game, settings, begun, is_start=True)}


def _player(game: AnyGame, key: Any) -> int:
    names = [game.names.player(player) for player in range(game.players)]
    if key in names:
        return names.index(key)
    try:
        if 0 <= (player := int(key) if isinstance(key, str) else operator.index(key)) < game.players:
            return player
    except (TypeError, ValueError):
        pass
    raise InputError(f"There is no player {key!r} to fix: give a number from 0 to {game.players - 1}, or a name.")


def _named(given: Any) -> Source:
    """With the stored strategy, or with the user's own function."""
    if isinstance(given, StoredRun):
        return Source(given._strategy, str(given.out.absolute()) if given.out else "<solution>")
    name = identify(given).name if isinstance(given, str) else "<function>"
    if not callable(function := load_object(name) if isinstance(given, str) else given):
        raise InputError(f"A strategy must be {_FORMS}; got {function!r}.")
    return Source(function, name)


def _source(given: Any, givens: Givens, players: list[int]) -> Source:
    function: Any
    function, name = _named(given)
    if isinstance(given, StoredRun):
        givens.require_fit(function, players)
        return Source(function, name)

    def sample(player: int, observations: np.ndarray, _: np.random.Generator) -> np.ndarray:
        try:
            return function(player, observations.astype(float))
        except Exception as error:
            raise InputError(
                f"The strategy given for player {player} failed on observations of shape {observations.shape}. "
                f"It must take a player and an array with an observation in each row.\n{users_traceback(error)}"
            ) from error

    return Source(sample, name)


def _legacy(start: Any, code: Code, fixed: Given | None) -> Arrays:
    """What the start's run has paid for, if it played this very game."""
    if not isinstance(start, StoredRun):
        return {}
    record = start._record
    spec, first = record.spec, record.spec.plan.stages[0]
    rounds = [round for round in record.strategies if 0 < round <= first.rounds]
    same_rivals = (fixed and fixed.data) == (spec.fixed and spec.fixed.data)
    if not (rounds and same_rivals and (legacy := first.legacy(record.strategy(max(rounds)).arrays))):
        return {}
    found = compare(spec, code)
    return {} if found.change or found.edited or not (spec.identity or spec.game.source_hash) else legacy
