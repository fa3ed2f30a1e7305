"""What an evaluation found. Importable without JAX."""

import math
from typing import Any, Literal
from xml.etree.ElementTree import Element

from pydantic import Field

from nashflock_games.markup import fragment, table, tag
from nashflock_games.names import Names
from nashflock_games.wording import amount, numbers, span, with_error, with_range
from nashflock_solver.evaluation.quality import CLOSE, FAR, Quality, grade, percent
from nashflock_solver.record import Record

Method = Literal["search", "paper", "milp"]
# Of a player's stake.
_WORTH_SHOWING = 1e-4
DistanceKind = Literal["rmse", "wasserstein"]


class Deviation(Record):
    """At `observation`, playing `action` instead of the strategy earns `gain` more."""

    observation: tuple[float, ...]
    action: tuple[float, ...]
    gain: float
    # In a game with several moves. The gain then needs the changes to the player's other moves as well.
    move: str | None = Field(default=None, exclude_if=lambda move: move is None)


class MoveEvaluation(Record):
    """One of a player's moves, in the best response that was found over all of them."""

    move: str
    # Of the player's gap: what changing this move adds, once the later ones have been changed.
    share: float
    deviation: Deviation
    responses: tuple[Deviation, ...] = ()


class PlayerEvaluation(Record):
    # What the player would gain by best-responding, and the range around that.
    gap: float
    low: float
    high: float
    payoff: float
    # The standard error of `payoff`.
    payoff_error: float
    # The most profitable deviation found.
    deviation: Deviation
    # The standard error of its gain, widened for a small sample, if that was measured on plays of its own.
    deviation_error: float | None = None
    # The best response at up to 64 observations. Reviews during a run leave it empty.
    responses: tuple[Deviation, ...] = ()
    distance: float | None = None
    # What the player's own choice is worth near the solution. 0 for one who does best to stay out.
    stake: float | None = None
    # The player has no choice: it keeps to a given strategy, or has only one action.
    fixed: bool = False
    # In a game with several moves, in the order in which they first come.
    moves: tuple[MoveEvaluation, ...] = Field(default=(), exclude_if=lambda moves: not moves)


class Evidence(Record):
    """What an estimate rests on: a search for best responses, a fitted model, a whole table, slopes, or episodes."""

    kind: Literal["search", "model", "table", "slopes", "episodes"]
    plays: int


class Evaluation(Record):
    """NashConv, the sum of the players' gaps, with `low <= nashconv <= high`."""

    nashconv: float
    low: float
    high: float
    players: tuple[PlayerEvaluation, ...]
    # Means of the game's statistics over the plays in which each is defined, or NaN if there were none.
    statistics: dict[str, float] = Field(default_factory=dict)
    # Their standard errors. Older releases measured none.
    statistic_errors: dict[str, float] = Field(default_factory=dict)
    # Where each lies at the equilibrium, given sampling and the solution's own error. It is infinite if the solution
    # is too rough to tell, and NaN if the statistic was never defined. Older releases and reviews have none.
    statistic_ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    # To the game's known equilibrium, in the units of actions: an RMSE if that is pure, else a Wasserstein distance.
    distance: float | None = None
    distance_kind: DistanceKind | None = None
    method: Method
    # How the best responses were found, and what that cannot rule out, in sentences for users.
    description: str
    caveats: tuple[str, ...] = ()
    payoffs_used: int
    # What is at stake for all players together. None if too few payoffs were allowed, or an older release evaluated.
    stake: float | None = None
    # The part of `high` that is no sampling error, but stands for what the search may have missed.
    allowance: float = 0.0
    # Every action was tried in every situation.
    complete: bool = False
    # Older releases recorded none.
    evidence: tuple[Evidence, ...] = ()
    # For display. A run keeps its game's names elsewhere.
    names: Names = Field(default=Names(), exclude=True, repr=False)

    @property
    def relative_nashconv(self) -> float | None:
        """NashConv as a share of what is at stake, which is never taken to be less than NashConv itself."""
        if self.stake is None:
            return None
        return self.nashconv / max(self.stake, self.nashconv) if self.nashconv else 0.0

    @property
    def outweighed(self) -> list[int]:
        """Players who are far from a best response, by their own stakes, although the sum over all players is small."""
        if self.stake is None or self.high > CLOSE * self.stake:
            return []
        return [index for index, own in enumerate(self.players) if own.stake and own.low > FAR * own.stake]

    @property
    def quality(self) -> Quality:
        if self.stake is None:
            return "unverified"
        if self.complete and not self.high:
            return "close"
        found = grade(self.low, self.nashconv, self.high, self.stake)
        if found == "close" and self.method != "search":
            # A grid, or a few observations, bound nothing from above.
            return "unverified"
        return "rough" if self.outweighed else found

    def with_caveat(self, caveat: str | None) -> "Evaluation":
        return self.model_copy(update={"caveats": (*self.caveats, caveat)}) if caveat else self

    @property
    def verdict(self) -> str:
        """The quality and what it rests on, in a line for users."""
        if self.stake is None:
            return "Quality: unverified. What is at stake was not measured."
        if not (whole := max(self.stake, self.nashconv) or self.complete):
            return "Quality: unverified. Nothing seems to be at stake near this solution."
        low, middle, high = (percent(end / whole) for end in (self.low, self.nashconv, self.high))
        ends = f" ({low} to {high})" * (low != high)
        return f"Quality: {self.quality}. NashConv is {middle} of what is at stake{ends}."

    @property
    def gaps(self) -> list[float]:
        return [player.gap for player in self.players]

    @property
    def payoffs(self) -> list[float]:
        return [player.payoff for player in self.players]

    def __str__(self) -> str:
        return f"NashConv {amount(self.nashconv, 3)} ({span(self.low, self.high)})"

    def named(self, names: Names) -> "Evaluation":
        return self.model_copy(update={"names": names})

    def statistic(self, name: str) -> str:
        value, remark = self._statistic(name)
        return f"{value} ({remark})"

    def _statistic(self, name: str) -> tuple[str, str]:
        value, error = self.statistics[name], self.statistic_errors.get(name, math.nan)
        low, high = self.statistic_ranges.get(name, (math.nan, math.nan))
        if math.isnan(value):
            return amount(value), "no play gave it a value"
        if math.isinf(low) or math.isinf(high):
            return amount(value), "the solution is too rough to bound it at the equilibrium"
        if low <= high:
            middle, ends = with_range(value, low, high)
            return middle, f"{ends} at the equilibrium"
        if error > 0:
            return with_error(value, error), "standard error of sampling only, without the solution's own error"
        return amount(value), "the solution's own error was not measured"

    def by_statistic(self) -> list[tuple[str, str, str]]:
        """Each one's name, its value, and in words how far that can be trusted."""
        return [(name, *self._statistic(name)) for name in self.statistics]

    def by_player(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """A table's headings and rows."""
        rows: list[tuple[str, ...]] = [
            (
                str(self.names.player_key(index)),
                amount(own.payoff),
                *(("fixed", "") if own.fixed else (amount(own.gap, 3), span(own.low, own.high))),
            )
            for index, own in enumerate(self.players)
        ]
        return (self.names.role, "payoff", "gap", "range of the gap"), rows

    def by_move(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """The same for the best responses in a game with several moves, of the players who are shown to gain."""
        rows: list[tuple[str, ...]] = [
            (
                str(self.names.player_key(index)),
                own.move,
                percent(own.share),
                numbers(own.deviation.observation, 6, 3) if own.deviation.observation else "nothing",
                numbers(own.deviation.action, 6, 3),
            )
            for index, player in enumerate(self.players)
            for own in player.moves
            if player.low > _WORTH_SHOWING * (player.stake or 0)
        ]
        return (self.names.role, "move", "share of its gap", "on seeing", "it would play"), rows

    def tables(self) -> list[Element]:
        rows = self.by_statistic()
        moves = [table(*found)] if (found := self.by_move())[1] else []
        return [table(*self.by_player()), *moves, *[table(("statistic", "expected value", "range"), rows)] * bool(rows)]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        statistics = (f"Expected {name}: {self.statistic(name)}" for name in self.statistics)
        printer.text("\n".join([self.verdict, str(self), *statistics]))

    def _repr_html_(self) -> str:
        method = tag("p", tag("small", " ".join([self.description, *self.caveats])))
        return fragment(tag("p", tag("b", self.verdict)), tag("p", str(self)), *self.tables(), method)
