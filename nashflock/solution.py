"""What `solve` returns and `load` opens."""

import operator
import warnings
from collections.abc import Callable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nashflock.agents import place_of
from nashflock.runs.stored import StoredRun
from nashflock.table_output import require_pandas
from nashflock.trained_range import RangeWarning, out_of_range
from nashflock_games.errors import InputError
from nashflock_games.loading.catalog import BUILT_IN
from nashflock_games.markup import fragment, table, tag
from nashflock_games.names import Names
from nashflock_games.sequential import SeveralMoves
from nashflock_games.spaces import Space
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.stopping import Ending
from nashflock_solver.evaluation.quality import Quality
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.runtime import configure_jax
from nashflock_solver.storage.files import write_atomically
from nashflock_solver.storage.records import Status
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    import pandas

    from nashflock.report.canvas import Figures
    from nashflock_games.game import AnyGame


class Reading(NamedTuple):
    """NashConv, with its range, at one point of a run."""

    iteration: int
    seconds: float
    nashconv: float
    low: float
    high: float


class Solution(StoredRun):
    """A strategy for each player, and how far they are from an equilibrium.

    It holds the whole run in memory, and needs neither its folder nor the game's code.
    """

    @property
    def evaluation(self) -> Evaluation:
        """NashConv with its range, each player's payoff and gap, and how they were estimated."""
        return self._record.best.evaluation.named(self._names)

    @property
    def nashconv(self) -> float:
        """The sum of what the players could gain by deviating: zero at an equilibrium."""
        return self.evaluation.nashconv

    @property
    def relative_nashconv(self) -> float | None:
        """NashConv as a share of what is at stake near the solution. None where that was not measured."""
        return self.evaluation.relative_nashconv

    @property
    def quality(self) -> Quality:
        """`close` (verified within 1% of what is at stake), `rough`, `far` (over 10%) or `unverified`."""
        return self.evaluation.quality

    @property
    def status(self) -> Status:
        return self._record.state.status

    @property
    def ending(self) -> Ending | None:
        """Why a finished run ended: completed, converged, target_reached or time_limit."""
        return self._record.state.ending

    @property
    def advice(self) -> list[str]:
        """What to change, if the result is not close or missed its target."""
        return self._record.advice

    @property
    def iterations(self) -> int:
        return self._record.spec.plan.iteration(self._record.state.round)

    @property
    def digest(self) -> str | None:
        """A hash of the last parameters and optimizer state. Equal digests mean equal runs, to the bit."""
        return self._record.state.digest

    @property
    def payoffs_used(self) -> int:
        """How often the game was played, evaluation included."""
        return self._record.state.payoffs

    @property
    def seconds(self) -> float:
        return self._record.state.seconds

    @property
    def history(self) -> list[Reading]:
        readings = ((entry.review.iteration, entry.seconds, entry.review.evaluation) for entry in self._record.history)
        return [Reading(iteration, seconds, e.nashconv, e.low, e.high) for iteration, seconds, e in readings]

    @property
    def settings(self) -> dict[str, Any]:
        """As keywords for `solve`."""
        return self._record.spec.settings.model_dump(exclude_none=True)

    @property
    def players(self) -> int:
        return len(self._scales.seats or self._scales.players)

    @property
    def moves(self) -> list[tuple[int, str]]:
        """In a game with several moves, each player and move that has a strategy. Otherwise it is empty."""
        return [(player, move) for player, move in self._scales.agents]

    @property
    def player_names(self) -> list[str]:
        return [self._names.player(player) for player in range(self.players)]

    @property
    def fixed_players(self) -> list[int]:
        return list(fixed.sources) if (fixed := self._record.spec.fixed) else []

    @property
    def spaces(self) -> list[Space]:
        """For each player, or for each of the `moves`. So are the `observation_sizes`."""
        return self._scales.spaces

    @property
    def observation_sizes(self) -> list[int]:
        return self._scales.observation_sizes

    def sample(
        self,
        player: int | str,
        observations: ArrayLike | None = None,
        *,
        move: str | None = None,
        n: int | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> np.ndarray:
        """Draws one action for each row of `observations`: (n, k) gives (n, action size).

        Give `n` instead for a player who observes nothing, or as well to draw `n` times at a single observation.
        One seed gives different players independent draws. An observation outside the range that the strategy was
        trained on raises a `UserWarning`. In a game with several moves, name the `move` unless the player has only one.
        """
        player = self.player_names.index(player) if player in self.player_names else _whole("player", player)
        if player >= self.players:
            raise InputError(f"There is no player {player}: players are numbered 0 to {self.players - 1}.")
        place = place_of(self._scales.agents, player, move)
        rows = _rows(player, self.observation_sizes[place], observations, None if n is None else _whole("n", n))
        if not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(None if seed is None else [_whole("seed", seed), place])
        actions = self._strategy.sample(place, rows, seed)
        if warning := out_of_range(self._scales.players[place], rows, _place(player)):
            warnings.warn(warning, RangeWarning, stacklevel=2)
        return actions

    def to_frame(self, points: int | None = None, draws: int | None = None) -> "pandas.DataFrame":
        """The strategy: a row for each player, observation and action, with the action's `probability` there.

        Args:
            points: The observations along each number that is observed; up to 21 by default. A few types all get rows.
            draws: The equally likely actions that stand for a mixture over a continuum. Discrete actions have their
                exact probabilities.
        """
        from nashflock.frames import strategy_tables

        points = None if points is None else _whole("points", points, least=2)
        draws = None if draws is None else _whole("draws", draws, least=1)
        tables = strategy_tables(self._strategy, self._strategy_names, self._is_built_in, points, draws)
        library = require_pandas()
        frame = library.concat(map(library.DataFrame, tables), ignore_index=True)
        names, spaces = self._strategy_names, self.spaces if self.moves else []
        actions = [name for place, own in enumerate(spaces) for name in names.columns("action", place, own.size)]
        return frame[sorted(frame, key=lambda name: (name == "probability", name in actions))]

    def simulate(self, n: int, seed: int = 0, game: "str | AnyGame | None" = None) -> "pandas.DataFrame":
        """`n` plays under the solution: what each player observes, does and is paid, and the game's statistics.

        With several moves there is a row for each decision of `n` episodes, in order, with its episode's outcome.
        A loaded solution loads its game from where the run found it, unless one is given.
        """
        from nashflock.frames import simulated, simulated_episodes
        from nashflock.runs.code import game_of_run, require_same_shape

        make, n, seed = require_pandas().DataFrame, _whole("n", n, least=1), _whole("seed", seed)
        configure_jax()
        if isinstance(game := game or self._game, str | None):
            game = game_of_run(self._record.manifest, game)[0]
        require_same_shape(game, self._scales)
        if isinstance(game, SeveralMoves):
            return make(simulated_episodes(game, self._strategy, self._record.spec, n, seed))
        return make(simulated(game, self._strategy, self._record.spec, n, seed))

    def export(self, file: str | PathLike[str]) -> Path:
        """Writes the strategy as an .npz file that NumPy alone can sample."""
        from nashflock.exported import exported

        write_atomically(path := Path(file).expanduser(), exported(self._strategy, self._strategy_names))
        return path

    def save(self, folder: str | PathLike[str]) -> Path:
        """Writes a run folder, which must be new or empty."""
        return RunFolder.create_from(Path(folder).expanduser(), self._record).path

    def plot(self, game: "AnyGame | None" = None) -> "Figures":
        """The report's figures, by name. A loaded solution needs its `game` to show a user's known equilibrium."""
        from nashflock.report.figures import figures
        from nashflock.runs.code import named_game

        configure_jax()
        return figures(self._record, game or self._game or named_game(self._record.spec.game))

    def __repr__(self) -> str:
        outcome = (self.ending or self.status).replace("_", " ")
        return f"<Solution of {self._title}: {self.evaluation}, {self.quality}, {outcome}>"

    def _repr_html_(self) -> str:
        from nashflock.answers import answer_table, answers

        found, result = answers(self._strategy, self._strategy_names), self.evaluation
        outcome = f"Solution of {self._title}: {result}, from {self.payoffs_used:,} plays."
        lines = [tag("p", tag("b", result.verdict)), *(tag("p", line) for line in (outcome, *self.advice))]
        return fragment(*lines, *[table(*answer_table(found))] * bool(found), *result.tables())

    @property
    def _title(self) -> str:
        return (self._game and self._game.name) or self._record.spec.game.title

    @property
    def _names(self) -> Names:
        return self._record.spec.names

    @property
    def _strategy_names(self) -> Names:
        return self._names.of_agents(self._scales.agents)

    @property
    def _is_built_in(self) -> bool:
        return self._record.spec.game.name in BUILT_IN

    @cached_property
    def _scales(self) -> GameScales:
        from nashflock_solver.givens import stated_scales

        return self._strategy.scales if self._record.spec.plan.scales.agents else stated_scales(self._record.spec)


def _whole(name: str, value: Any, least: int = 0) -> int:
    try:
        if (
            number := int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        ) >= least:
            return number
    except TypeError:
        pass
    raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def _place(player: int) -> Callable[[int], str]:
    return lambda row: f"Player {player}'s observations, row {row}"


def _rows(player: int, size: int, observations: ArrayLike | None, n: int | None) -> np.ndarray:
    if observations is None:
        if size:
            raise InputError(f"Player {player} acts on what it observes: give observations of shape (n, {size}).")
        return np.zeros((1 if n is None else n, 0))
    try:
        rows = np.asarray(observations, float)
        if isinstance(observations, np.ma.MaskedArray):
            rows = np.where(observations.mask, np.nan, rows)
    except (TypeError, ValueError):
        raise InputError(f"Player {player}'s observations must be numbers, of shape (n, {size}).") from None
    if rows.ndim < 2 and size and (size == 1 or rows.size == size):
        rows = rows.reshape(-1, size)
    if rows.ndim == 2 and not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        fault = "a value is missing (NaN)" if np.isnan(rows[row, column]) else "a value is infinite"
        raise InputError(f"{_place(player)(row)}: {fault}. Observations must be finite numbers.")
    if n is None or rows.ndim != 2 or len(rows) == n:
        return rows
    if len(rows) != 1:
        raise InputError(f"n={n} does not fit {len(rows)} observations. Drop n, or give a single observation.")
    return np.repeat(rows, n, axis=0)
