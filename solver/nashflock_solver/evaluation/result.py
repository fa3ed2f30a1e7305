"""What an evaluation found. Importable without JAX."""

from typing import Literal

from pydantic import Field

from nashflock_solver.frame import Record

Method = Literal["search", "paper", "milp"]
DistanceKind = Literal["rmse", "wasserstein"]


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

    @property
    def gaps(self) -> list[float]:
        return [player.gap for player in self.players]

    @property
    def payoffs(self) -> list[float]:
        return [player.payoff for player in self.players]

    def __str__(self) -> str:
        return f"NashConv {self.nashconv:.3g} ({self.low:.3g} to {self.high:.3g})"
