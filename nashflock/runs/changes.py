"""Whether a game is still the one that a run has played."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nashflock.runs.code import Code, shape_difference
from nashflock_games.checking.known_plays import KnownPlays
from nashflock_games.game import AnyGame
from nashflock_games.loading import catalog
from nashflock_games.loading.ingredients import Ingredients, ingredients
from nashflock_games.loading.load import file_of, same_source
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tally
from nashflock_solver.core.spec import GameIdentity, RunSpec
from nashflock_solver.givens import played_game, stated_scales

_NAMED = 3


class Change(NamedTuple):
    # It completes "The game has changed: ...".
    cause: str
    # Otherwise its code or data differ, but it may still pay the same.
    proven: bool


class Comparison(NamedTuple):
    change: Change | None
    # Its files have been edited, in more than their comments.
    edited: bool
    # What the run should know the game by, if it goes on with it.
    identity: GameIdentity | None = None
    # The plays that it took.
    tally: Tally = Tally()


def identifier(code: Code) -> Callable[[KnownPlays | None], GameIdentity | None]:
    """Call this before some plays, and what it returns after them. A built-in game is known by its name."""
    if code.game_ref.name in catalog.BUILT_IN:
        return lambda _: None
    before, began = _ingredients(code), time.time()
    return lambda plays: GameIdentity(ingredients=before.unchanged_in(_ingredients(code, began)), plays=plays)


def compare(spec: RunSpec, code: Code) -> Comparison:
    """Makes the run's known plays again."""
    stored, found = spec.game, code.game_ref
    same_options = _as_typed(stored.options) == _as_typed(found.options)
    edited = not (same_source(stored, found) and same_options)
    if spec.plan.stages and shape_difference(code.game, stated_scales(spec)):
        return Comparison(Change("it has other players, actions or observations", True), edited)
    if spec.identity is None:
        return Comparison(Change("its source or its options differ", False) if edited else None, edited)

    known, now, identified = spec.identity.ingredients, _ingredients(code), identifier(code)
    cause, tally = _replayed(spec, code.game)
    if cause:
        return Comparison(Change(cause, True), edited)
    edited &= known.source != now.source or stored.name.rpartition(":")[2] != found.name.rpartition(":")[2]
    # The same source gives the same values, but for those from the clock or the environment. The plays judge these.
    judged = code.by_name and same_options and not edited and bool(spec.identity.plays or found.is_exported)
    changed = [name if " " in name else f"`{name}`" for name in known.changed_in(now, data_only=judged)]
    # A copy's source holds the values of its counters too.
    if changed := changed or ["its code"] * (edited and known.partial and not found.is_exported):
        names = ", ".join(changed[:_NAMED])
        change = Change(f"there is a difference in {names}{' and more' * (len(changed) > _NAMED)}", False)
        return Comparison(change, edited, identified(spec.identity.plays), tally)
    kept = spec.identity.model_copy(update={"ingredients": known.model_copy(update={"source": now.source})})
    return Comparison(None, edited, kept, tally)


def _replayed(spec: RunSpec, game: AnyGame) -> tuple[str | None, Tally]:
    """What proves that this is not the run's game, and the plays that it took to look."""
    assert spec.identity
    if spec.fixed and max(spec.fixed.sources) >= game.players:
        return "it has fewer players", Tally()
    with Executor(played_game(game, spec.fixed), spec.settings.tolerance, spec.pace) as executor:
        cause = spec.identity.contradiction(game, executor.game)
        made = executor.take_tally()
    return cause, Tally(made.plays, made.seconds)


def _ingredients(code: Code, written_before: float = float("inf")) -> Ingredients:
    return ingredients(code.game, file_of(code.game_ref), written_before=written_before)


def _as_typed(options: Mapping[str, Any]) -> dict[str, str]:
    """The command hands over 3 as text where Python hands over a number."""
    return {name: str(value) for name, value in options.items()}
