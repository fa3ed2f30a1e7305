"""Fixed players and warm starts: from what a user gives to what a run stores, and from there to what it plays."""

import base64
import zlib
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.playing.factory import simulator_for
from nashflock_games.playing.luck import seeded_globally
from nashflock_solver.calibration.calibrate import calibrate_without_plays
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.archive import CorruptData, pack, unpack
from nashflock_solver.core.method import DEVIATIONS, PLAYS, Arrays, Sampler, Stage
from nashflock_solver.core.replica import Start
from nashflock_solver.core.spec import Given, RunSpec
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.profile import checked_actions
from nashflock_solver.methods.given.fixed_game import with_fixed_players
from nashflock_solver.methods.given.sampling import STORED
from nashflock_solver.methods.given.stage import GivenStage
from nashflock_solver.methods.plays.table import Columns, PlayTable
from nashflock_solver.strategies.tabulated import Tabulated

_STREAM = 2**32 + 24
_LEGACY = "legacy/"
# A table stands for a pure strategy if it is off by less than this share of how much the actions vary,
# and for a mixed one if it has so many points along each observed number.
_FAITHFUL, _FEWEST_POINTS = 0.02, 8


class Source(NamedTuple):
    """A strategy as the user gave it."""

    sampler: Sampler
    # What a config file would call it.
    name: str


class Givens:
    """Reads strategies for one game. It deals states, and plays nothing."""

    def __init__(self, game: AnyGame, seed: int) -> None:
        with closing(simulator_for(game)) as simulator:
            self._scales, self._samples = calibrate_without_plays(simulator, seed)
        self._seed = seed

    def require_fit(self, strategy: Strategy, players: list[int]) -> None:
        """The bounds may differ, as those of a neighbouring game do."""
        for player in players:
            wanted = self._scales.players[player]
            found = strategy.scales.players[player] if player < len(strategy.scales.players) else None
            if not found or (found.space.size, found.observation_size) != (wanted.space.size, wanted.observation_size):
                has = f"acts in {found.space} and observes {found.observation_size}" if found else "does not exist"
                raise InputError(
                    f"Player {player} acts in {wanted.space} and observes {wanted.observation_size} numbers, but in "
                    f"the given solution it {has}. Give a function (player, observations) -> actions that converts it."
                )

    def require_same_seats(self, fixed: Given) -> None:
        """A fixed player's table covers only the observations of the game that it was made for."""
        before, now = GameScales.model_validate_json(_decoded(fixed)[0]["frame"]).players, self._scales.players
        if len(before) != len(now) or any(before[player] != now[player] for player in fixed.sources):
            raise InputError(
                "The game has changed, and with it the players, or what a fixed one sees or may do. "
                "Start a new run, and give the fixed strategies again."
            )

    def fixed(self, sources: Mapping[int, Source]) -> Given:
        arrays: Arrays = {}
        for player, source in sorted(sources.items()):
            table = self._table(source.sampler, player)
            self._require_faithful(table, source.sampler, player)
            arrays |= table.to_arrays(f"{player}/")
        data = _encoded({"frame": self._scales.model_dump_json()}, arrays)
        return Given(sources={player: sources[player].name for player in sorted(sources)}, data=data)

    def start(self, source: Source, fixed: Given | None, legacy: Arrays) -> Given:
        """`legacy` is of an earlier run of the very same game."""
        learners = [player for player in range(len(self._scales.players)) if not (fixed and player in fixed.sources)]
        arrays = {_LEGACY + name: array for name, array in legacy.items()}
        if isinstance(stored := source.sampler, Strategy):
            unplayed = {name: array for name, array in stored.arrays.items() if name != PLAYS}
            arrays[STORED] = np.frombuffer(Strategy(stored.scales, stored.stage, unplayed).to_bytes(), np.uint8)
        else:
            for player in learners[: 1 if self._scales.symmetric and not fixed else None]:
                arrays |= self._table(source.sampler, player, guess=True).to_arrays(f"{player}/")
        sources = dict.fromkeys(learners[:1], source.name)
        return Given(sources=sources, data=_encoded({}, arrays), plays=len(legacy.get(PLAYS, ())))

    def _table(self, sampler: Sampler, player: int, guess: bool = False) -> Tabulated:
        """A `guess` may stray from the space. A function may draw from the global generators."""
        scales, rng = self._scales.players[player], np.random.default_rng([self._seed, _STREAM, player])

        def checked(player: int, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return checked_actions(sampler(player, seen, rng), player, len(seen), scales.space, strays=guess)

        same_space = isinstance(sampler, Strategy) and sampler.spaces[player] == scales.space
        with seeded_globally(int(rng.integers(2**32))):
            return Tabulated.of(sampler if same_space else checked, player, scales, rng)

    def _require_faithful(self, table: Tabulated, sampler: Sampler, player: int) -> None:
        scales, seen = self._scales.players[player], self._samples.observations[player].astype(np.float32)
        if table.pure:
            with seeded_globally(0):
                true = np.reshape(sampler(player, seen, np.random.default_rng(0)), (len(seen), -1))
            errors, variation = (
                abs(table.at(seen, np.zeros(len(seen))) - true).mean(0),
                abs(true - true.mean(0)).mean(0),
            )
            faithful = (errors <= _FAITHFUL * variation + 1e-5 * abs(true).max()).all()
        else:
            values = scales.observation_values or [()] * len(table.axes)
            coarse = any(
                1 < len(axis) < _FEWEST_POINTS and not own for axis, own in zip(table.axes, values, strict=False)
            )
            faithful = bool(scales.observation_types or not scales.observation_size or (table.axes and not coarse))
        if not faithful:
            raise InputError(
                f"Player {player}'s fixed strategy cannot be kept as a table over the {seen.shape[1]} numbers that it "
                "observes, because it changes too quickly or mixes. Leave that player out of the game, and let "
                "`sample_state` or `payoffs` choose its action."
            )


def _encoded(header: dict[str, Any], arrays: Arrays) -> str:
    return base64.b64encode(zlib.compress(pack("given strategy", header, arrays))).decode()


def _decoded(given: Given) -> tuple[dict[str, Any], Arrays]:
    try:
        return unpack("given strategy", zlib.decompress(base64.b64decode(given.data)))
    except (ValueError, zlib.error) as error:
        raise CorruptData(f"The run's fixed or starting strategy is damaged ({error}).") from error


def without_plays(start: Given) -> Given:
    arrays = {name: array for name, array in _decoded(start)[1].items() if not name.startswith(_LEGACY)}
    return Given(sources=start.sources, data=_encoded({}, arrays))


def played_game(game: AnyGame, fixed: Given | None) -> AnyGame:
    """The game as the run's methods see it."""
    if fixed is None:
        return game
    arrays = _decoded(fixed)[1]
    return with_fixed_players(game, {p: Tabulated.from_arrays(game.actions[p], arrays, f"{p}/") for p in fixed.sources})


def start_of(spec: RunSpec) -> Start | None:
    if spec.start is None:
        return None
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
    """The run's, with the fixed players' own actions and observations."""
    if spec.fixed is None:
        return spec.plan.scales
    stated = GameScales.model_validate_json(_decoded(spec.fixed)[0]["frame"]).players
    players = (stated[p] if p in spec.fixed.sources else own for p, own in enumerate(spec.plan.scales.players))
    return spec.plan.scales.model_copy(update={"players": tuple(players)})


def whole_strategy(spec: RunSpec, learned: Strategy) -> Strategy:
    """With the fixed players' own."""
    if spec.fixed is None:
        return learned
    arrays = _decoded(spec.fixed)[1] | {STORED: np.frombuffer(learned.to_bytes(), np.uint8)}
    return Strategy(stated_scales(spec), GivenStage(), arrays)
