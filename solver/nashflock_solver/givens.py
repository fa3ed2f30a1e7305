"""Fixed players and warm starts: from what a user gives to what a run stores, and from there to what it plays."""

import base64
import zlib
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple, cast

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame, OneMoveGame
from nashflock_games.playing.factory import episodes_for, simulator_for
from nashflock_games.playing.luck import seeded_globally
from nashflock_games.playing.simulator import routed
from nashflock_games.running.executor import Executor
from nashflock_games.running.pace import Pace
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.calibration.calibrate import calibrate_without_plays
from nashflock_solver.calibration.episodes import game_scales, joined_scales
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.archive import CorruptData, pack, unpack
from nashflock_solver.core.method import DEVIATIONS, PLAYS, Arrays, Sampler, Stage
from nashflock_solver.core.replica import Start
from nashflock_solver.core.settings import MIN_EPISODES, Settings
from nashflock_solver.core.spec import Given, RunSpec
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.profile import checked_actions
from nashflock_solver.methods.given.fixed_game import with_fixed_players
from nashflock_solver.methods.given.moves import Kept, episodes_to_keep, of_function, of_solution, with_fixed_policies
from nashflock_solver.methods.given.sampling import STORED
from nashflock_solver.methods.given.stage import GivenStage
from nashflock_solver.methods.plays.table import Columns, PlayTable
from nashflock_solver.strategies.policies import policies_to_arrays
from nashflock_solver.strategies.tabulated import Tabulated, is_faithful

_STREAM = 2**32 + 24
_LEGACY = "legacy/"


class Source(NamedTuple):
    """A strategy as the user gave it."""

    sampler: Sampler
    # What a config file would call it.
    name: str


class Givens:
    """Reads strategies for one game. It deals states, and plays nothing."""

    def __init__(self, game: OneMoveGame, seed: int) -> None:
        with closing(simulator_for(game)) as simulator:
            self.scales, self._samples = calibrate_without_plays(simulator, seed)
        self._seed = seed

    def require_fit(self, strategy: Strategy, players: list[int]) -> None:
        """The bounds may differ, as those of a neighbouring game do."""
        if strategy.scales.agents:
            raise InputError("The given solution is of a game with several moves, and this game has one.")
        for player in players:
            wanted = self.scales.players[player]
            found = strategy.scales.players[player] if player < len(strategy.scales.players) else None
            if not found or (found.space.size, found.observation_size) != (wanted.space.size, wanted.observation_size):
                has = f"acts in {found.space} and observes {found.observation_size}" if found else "does not exist"
                raise InputError(
                    f"Player {player} acts in {wanted.space} and observes {wanted.observation_size} numbers, but in "
                    f"the given solution it {has}. Give a function (player, observations) -> actions that converts it."
                )

    def fixed(self, sources: Mapping[int, Source]) -> Given:
        arrays: Arrays = {}
        for player, source in sorted(sources.items()):
            table = self._table(source.sampler, player)
            self._require_faithful(table, source.sampler, player)
            arrays |= table.to_arrays(f"{player}/")
        data = _encoded({"frame": self.scales.model_dump_json()}, arrays)
        return Given(sources={player: sources[player].name for player in sorted(sources)}, data=data)

    def start(self, source: Source, fixed: Given | None, legacy: Arrays) -> Given:
        """`legacy` is of an earlier run of the very same game."""
        learners = [player for player in range(len(self.scales.players)) if not (fixed and player in fixed.sources)]
        arrays = {_LEGACY + name: array for name, array in legacy.items()}
        if isinstance(stored := source.sampler, Strategy):
            unplayed = {name: array for name, array in stored.arrays.items() if name != PLAYS}
            arrays[STORED] = np.frombuffer(Strategy(stored.scales, stored.stage, unplayed).to_bytes(), np.uint8)
        else:
            for player in learners[: 1 if self.scales.symmetric and not fixed else None]:
                arrays |= self._table(source.sampler, player, guess=True).to_arrays(f"{player}/")
        sources = dict.fromkeys(learners[:1], source.name)
        return Given(sources=sources, data=_encoded({}, arrays), plays=len(legacy.get(PLAYS, ())))

    def _table(self, sampler: Sampler, player: int, guess: bool = False) -> Tabulated:
        """A `guess` may stray from the space. A function may draw from the global generators."""
        scales, rng = self.scales.players[player], np.random.default_rng([self._seed, _STREAM, player])

        def checked(player: int, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return checked_actions(sampler(player, seen, rng), player, len(seen), scales.space, strays=guess)

        same_space = isinstance(sampler, Strategy) and sampler.spaces[player] == scales.space
        with seeded_globally(int(rng.integers(2**32))):
            return Tabulated.of(sampler if same_space else checked, player, scales, rng)

    def _require_faithful(self, table: Tabulated, sampler: Sampler, player: int) -> None:
        scales, seen = self.scales.players[player], self._samples.observations[player].astype(np.float32)
        with seeded_globally(0):
            faithful = is_faithful(table, sampler, player, scales, seen)
        if not faithful:
            raise InputError(
                f"Player {player}'s fixed strategy cannot be kept as a table over the {seen.shape[1]} numbers that it "
                "observes, because it changes too quickly or mixes. Leave that player out of the game, and let "
                "`sample_state` or `payoffs` choose its action."
            )


def require_same_seats(game: AnyGame, seed: int, fixed: Given) -> None:
    """A fixed player's table covers only the observations of the game that it was made for."""
    before = GameScales.model_validate_json(_decoded(fixed)[0]["frame"])
    if isinstance(game, SeveralMoves):
        moves = zip(before.agents, before.spaces, strict=False)
        same = len(before.seats) == game.players and all(game.moves.get(agent.move) == space for agent, space in moves)
    else:
        now = Givens(game, seed).scales.players
        same = len(before.players) == len(now) and all(before.players[p] == now[p] for p in fixed.sources)
    if not same:
        raise InputError(
            "The game has changed, and with it the players, or what a fixed one sees or may do. "
            "Start a new run, and give the fixed strategies again."
        )


def require_episodes(game: SeveralMoves, settings: Settings, *given: Mapping[int, Source]) -> None:
    """Before any is played. Each function among the `given` takes some, and the check a share of all."""
    functions = sum(not isinstance(own, Strategy) for sources in given for own in _samplers(sources))
    budget, least = settings.max_payoffs, MIN_EPISODES + functions * episodes_to_keep(settings, game) * 11 // 10
    if budget is not None and budget < least:
        raise InputError(f"max_payoffs={budget} is too few to find and check a solution: allow {least} episodes.")


def _samplers(sources: Mapping[int, Source]) -> list[Sampler]:
    return list({id(source.sampler): source.sampler for source in sources.values()}.values())


def given_policies(
    game: SeveralMoves, settings: Settings, sources: Mapping[int, Source], is_start: bool
) -> Given | None:
    """In a game with several moves. A `sampler` is a stored strategy, or the user's own function."""
    if not sources:
        return None
    kept: Kept = {}
    with (
        Executor(game, settings.tolerance, Pace()) as executor,
        closing(episodes_for(routed(game, executor))) as simulator,
    ):
        for sampler in _samplers(sources):
            players = [player for player in sorted(sources) if sources[player].sampler is sampler]
            if isinstance(sampler, Strategy):
                kept |= of_solution(game, sampler, players, same_spaces=not is_start)
            else:
                rng = np.random.default_rng([settings.seed, _STREAM, players[0]])
                kept |= of_function(
                    simulator, cast(Any, sampler), players, is_start, episodes_to_keep(settings, game), rng
                )
    policies = {agent: policy for agent, (policy, _) in kept.items()}
    scales = game_scales(game, {agent: own for agent, (_, own) in kept.items()}, policies)
    names = {player: sources[player].name for player in sorted(sources)[: 1 if is_start else None]}
    data = _encoded({"frame": scales.model_dump_json()}, policies_to_arrays(policies))
    return Given(sources=names, data=data, plays=simulator.payoffs_used)


def _stored_policies(given: Given) -> Strategy:
    header, arrays = _decoded(given)
    return Strategy(GameScales.model_validate_json(header["frame"]), GivenStage(), arrays)


def _encoded(header: dict[str, Any], arrays: Arrays) -> str:
    return base64.b64encode(zlib.compress(pack("given strategy", header, arrays))).decode()


def _decoded(given: Given) -> tuple[dict[str, Any], Arrays]:
    try:
        return unpack("given strategy", zlib.decompress(base64.b64decode(given.data)))
    except (ValueError, zlib.error) as error:
        raise CorruptData(f"The run's fixed or starting strategy is damaged ({error}).") from error


def without_plays(start: Given) -> Given:
    header, stored = _decoded(start)
    arrays = {name: array for name, array in stored.items() if not name.startswith(_LEGACY)}
    return Given(sources=start.sources, data=_encoded({"frame": header["frame"]} if "frame" in header else {}, arrays))


def played_game(game: AnyGame, fixed: Given | None) -> AnyGame:
    """The game as the run's methods see it."""
    if fixed is None:
        return game
    if isinstance(game, SeveralMoves):
        return with_fixed_policies(game, _stored_policies(fixed).policies)
    arrays = _decoded(fixed)[1]
    return with_fixed_players(game, {p: Tabulated.from_arrays(game.actions[p], arrays, f"{p}/") for p in fixed.sources})


def start_of(spec: RunSpec) -> Start | None:
    if spec.start is None:
        return None
    if spec.plan.scales.agents:
        return Start(_stored_policies(spec.start), {})
    arrays, scales = _decoded(spec.start)[1], spec.plan.scales
    legacy = {name.removeprefix(_LEGACY): arrays.pop(name) for name in list(arrays) if name.startswith(_LEGACY)}
    return Start(Strategy(scales, GivenStage(shared=scales.symmetric), arrays), legacy)


def handed_over(stage: Stage, arrays: Arrays) -> Given | None:
    """The plays and deviations among the arrays on which an attempt has ended."""
    if PLAYS not in arrays:
        return None
    kept = {name: arrays[name] for name in (PLAYS, DEVIATIONS) if name in arrays}
    columns = getattr(stage, "columns", None)
    header = {"columns": columns.model_dump_json()} if isinstance(columns, Columns) else {}
    return Given(sources={0: stage.name}, data=_encoded(header, kept), plays=len(arrays[PLAYS]))


def plays_handed_over(spec: RunSpec, columns: Columns | None) -> PlayTable | None:
    """Up to format 8 they do not name their `columns`."""
    if spec.handed_over is None:
        return None
    header, arrays = _decoded(spec.handed_over)
    columns = Columns.model_validate_json(header["columns"]) if "columns" in header else columns
    return PlayTable(columns, arrays[PLAYS]) if columns else None


def inheritance(spec: RunSpec) -> Arrays:
    """What the run's first stage is given of plays that were paid for before."""
    if spec.handed_over:
        return _decoded(spec.handed_over)[1]
    return start.legacy if (start := start_of(spec)) else {}


def stated_scales(spec: RunSpec) -> GameScales:
    """The run's, with the fixed players' own actions and observations. With several moves, see `whole_strategy`."""
    if spec.fixed is None or spec.plan.scales.agents:
        return spec.plan.scales
    stated = GameScales.model_validate_json(_decoded(spec.fixed)[0]["frame"]).players
    players = (stated[p] if p in spec.fixed.sources else own for p, own in enumerate(spec.plan.scales.players))
    return spec.plan.scales.model_copy(update={"players": tuple(players)})


def whole_strategy(spec: RunSpec, learned: Strategy) -> Strategy:
    """With the fixed players' own."""
    if spec.fixed is None:
        return learned
    if learned.scales.agents:
        parts = learned, _stored_policies(spec.fixed)
        scales = joined_scales([own.scales for own in parts], spec.names.moves)
        return Strategy(scales, GivenStage(), policies_to_arrays({**parts[0].policies, **parts[1].policies}))
    arrays = _decoded(spec.fixed)[1] | {STORED: np.frombuffer(learned.to_bytes(), np.uint8)}
    return Strategy(stated_scales(spec), GivenStage(), arrays)
