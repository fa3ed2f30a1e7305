"""What an evaluation found. Importable without JAX."""

from typing import Literal

from pydantic import Field

from nashflock_solver.evaluation.quality import CLOSE, FAR, Quality, grade, percent
from nashflock_solver.record import Record

Method = Literal["search", "paper", "milp"]
DistanceKind = Literal["rmse", "wasserstein"]


def span(low: float, high: float) -> str:
    """With more digits for a narrow range, since one of no width would claim a complete search."""
    digits = next((count for count in range(3, 7) if f"{low:.{count}g}" != f"{high:.{count}g}"), 3)
    return f"{low:.{digits}g} to {high:.{digits}g}"


class Deviation(Record):
    """At `observation`, playing `action` instead of the strategy earns `gain` more."""

    observation: tuple[float, ...]
    action: tuple[float, ...]
    gain: float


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
    # The best response at up to 64 observations. Reviews during a run leave it empty.
    responses: tuple[Deviation, ...] = ()
    distance: float | None = None
    # What the player's own choice is worth near the solution. 0 for one who does best to stay out.
    stake: float | None = None


class Evaluation(Record):
    """NashConv, the sum of the players' gaps, with `low <= nashconv <= high`."""

    nashconv: float
    low: float
    high: float
    players: tuple[PlayerEvaluation, ...]
    # Means of the statistics that the game declares.
    statistics: dict[str, float] = Field(default_factory=dict)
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
        if not (whole := max(self.stake, self.nashconv)):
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
        return f"NashConv {self.nashconv:.3g} ({span(self.low, self.high)})"
