"""The user's code that a run needs: its game and, perhaps, an optax optimizer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from nashflock.runs.placement import Placement
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame, Game
from nashflock_games.loading import catalog
from nashflock_games.loading.ingredients import Ingredients, ingredients
from nashflock_games.loading.load import identify, load_game, load_object, locate, reference_to
from nashflock_games.loading.pickling import pickled
from nashflock_games.playing.precision import pinned, x64_enabled, x64_mode
from nashflock_games.reference import GameRef
from nashflock_games.sequential import SequentialGame, SeveralMoves
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.storage.records import Manifest

if TYPE_CHECKING:
    import optax


_ALONE = Placement()
_traced_with: WeakKeyDictionary[AnyGame, Ingredients] = WeakKeyDictionary()


@dataclass(frozen=True)
class Code:
    game: AnyGame
    game_ref: GameRef
    optimizer: "optax.GradientTransformation | None" = None
    optimizer_ref: GameRef | None = None
    # The game was loaded from its file, and not handed over by a session that may have altered it.
    by_name: bool = False


def find_game(
    game: str | AnyGame, options: Mapping[str, Any] | None = None, *, placement: Placement = _ALONE
) -> tuple[AnyGame, GameRef]:
    """In one process any game will do. Workers need one that they can load by name, or be handed."""
    found, reference = _find_game(game, options, placement)
    # Asked after loading, since the game's own file may be what turns it on.
    return found, reference.model_copy(update={"x64": x64_enabled()})


def _find_game(game: str | AnyGame, options: Mapping[str, Any] | None, placement: Placement) -> tuple[AnyGame, GameRef]:
    if isinstance(game, str):
        return load_game(game, options or {})
    game = as_game(game, options)
    try:
        return game, reference_to(game, pool=placement.redis is not None)
    except InputError as refusal:
        _require_no_name(game, refusal, placement)
        return game, GameRef(name=f"<{game.name or 'unnamed game'}>")


def _require_no_name(target: object, refusal: InputError, placement: Placement) -> None:
    """Workers that this process starts can be handed a pickle instead. A pool's cannot."""
    if placement.redis:
        raise refusal
    if placement.workers:
        pickled(target, refusal)


def as_game(game: str | AnyGame, options: Mapping[str, Any] | None) -> AnyGame:
    if isinstance(game, str):
        return load_game(game, options or {})[0]
    if not isinstance(game, AnyGame):
        raise InputError(
            "A game must be a Game, a BlackBoxGame, a SequentialGame, a BlackBoxSequentialGame, or a name such as "
            f"'blotto' or 'file.py:name'; got {game!r}."
        )
    if options:
        raise InputError("Options go to a game that is given by name. This one is already made: drop the options.")
    if isinstance(game, Game | SequentialGame):
        _drop_stale_traces(game)
    return game


def _drop_stale_traces(game: Game | SequentialGame) -> None:
    """Compiled code keeps the values that a session's variables had when it was traced."""
    import jax

    from nashflock_games.playing.episodes.jitted import forget_traces

    now = ingredients(game)
    if _traced_with.get(game, now) != now:
        jax.clear_caches()
        forget_traces()
    _traced_with[game] = now


def is_own_optimizer(optimizer: Any) -> bool:
    """Otherwise it is the name of one of optax's, which is a plain setting."""
    return ":" in optimizer if isinstance(optimizer, str) else hasattr(optimizer, "update")


def find_optimizer(optimizer: Any, placement: Placement) -> "tuple[optax.GradientTransformation, GameRef]":
    if isinstance(optimizer, str):
        reference = identify(optimizer)
        optimizer = load_object(reference.name)
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise InputError(f"{reference.name} is not an optax optimizer, such as optax.lion(1e-3) makes.")
        return optimizer, reference
    try:
        return optimizer, locate(optimizer, pool=placement.redis is not None)
    except InputError as refusal:
        _require_no_name(optimizer, refusal, placement)
        return optimizer, GameRef(name="<optimizer>")


def obstacle_to_loading(manifest: Manifest, reference: GameRef) -> str | None:
    """Why a run's game or optimizer cannot be loaded by the name in its folder, if it cannot."""
    if reference.name.startswith("<"):
        return "was made in a Python session, and has no file"
    if manifest.fetched and catalog.find(reference.name) is None:
        return "was read from Redis, and nothing that Redis names is imported unasked"
    return None


def game_of_run(
    manifest: Manifest, given: str | AnyGame | None = None, *, placement: Placement = _ALONE
) -> tuple[AnyGame, GameRef]:
    """The run's own game, or the one that is `given` in its place. It is played in the run's precision."""
    x64 = manifest.spec.game.x64
    with x64_mode(x64):
        game, reference = _game_of_run(manifest, given, placement)
    return pinned(game, x64), reference.model_copy(update={"x64": x64})


def _game_of_run(manifest: Manifest, given: str | AnyGame | None, placement: Placement) -> tuple[AnyGame, GameRef]:
    stored = manifest.spec.game
    if given is not None:
        return _find_game(given, stored.options if isinstance(given, str) else None, placement)
    remedy = "Say where the game is, with --game FILE.py:NAME, or with game= from Python."
    if obstacle := obstacle_to_loading(manifest, stored):
        raise InputError(f"The run's game, {stored.name}, {obstacle}. {remedy}")
    try:
        return load_game(stored.name, stored.options)
    except InputError as error:
        raise InputError(f"The run's game cannot be loaded. {error}\n{remedy}") from None


def code_of_run(manifest: Manifest, game: str | AnyGame | None, optimizer: Any, placement: Placement) -> Code:
    found, by_name = game_of_run(manifest, game, placement=placement), isinstance(game, str | None)
    stored = manifest.spec.optimizer
    if stored is None:
        if optimizer is not None:
            raise InputError("The run was not started with an optimizer of your own, and cannot change to one.")
        return Code(*found, by_name=by_name)
    if optimizer is None and (obstacle := obstacle_to_loading(manifest, stored)):
        raise InputError(
            f"The run's optimizer, {stored.name}, {obstacle}. "
            "Give it again, with --optimizer FILE.py:NAME, or with optimizer= from Python."
        )
    with x64_mode(manifest.spec.game.x64):
        own = find_optimizer(stored.name if optimizer is None else optimizer, placement)
    return Code(*found, *own, by_name=by_name)


def require_same_shape(game: AnyGame, scales: GameScales) -> None:
    """Refuses a game that a stored strategy cannot play."""
    if difference := shape_difference(game, scales):
        raise InputError(difference)


def shape_difference(game: AnyGame, scales: GameScales) -> str | None:
    """With several moves, the size of an observation shows only in an episode, which is refused then."""
    spaces, observation_sizes = scales.spaces, scales.observation_sizes
    if isinstance(game, SeveralMoves):
        moves = {agent.move: space for agent, space in zip(scales.agents, spaces, strict=False)}
        if len(scales.seats) == game.players and moves.items() <= game.moves.items():
            return None
        theirs = f"{len(scales.seats)} players with the moves {moves}" if moves else "a game with one move"
        return f"The run's strategy is for {theirs}, but this game has {game.players} with the moves {game.moves}."
    if scales.agents:
        return "The run's strategy is for a game with several moves, but this game has one."
    from nashflock_games.playing.factory import simulator_for

    simulator = simulator_for(game)
    try:
        sizes = list(simulator.observation_sizes)
    finally:
        simulator.close()
    if list(game.actions) == spaces and sizes == observation_sizes:
        return None
    return (
        f"The run's strategy is for actions {spaces} and observations of sizes {observation_sizes}, "
        f"but this game has actions {list(game.actions)} and observations of sizes {sizes}."
    )


def named_game(reference: GameRef) -> AnyGame | None:
    """A built-in or plug-in game, which can be loaded without running anything that a run folder points to."""
    return load_game(reference.name, reference.options)[0] if catalog.find(reference.name) else None
