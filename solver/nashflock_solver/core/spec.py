"""A run as it is submitted and stored: names and numbers, never code."""

from pydantic import Field

from nashflock_games.checking.doubts import Doubts
from nashflock_games.checking.known_plays import KnownPlays
from nashflock_games.errors import GameError
from nashflock_games.game import AnyGame
from nashflock_games.loading.ingredients import Ingredients
from nashflock_games.names import Names
from nashflock_games.reference import GameRef
from nashflock_games.running.pace import Pace
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import Settings
from nashflock_solver.record import Record


class FirstCheck(Record):
    """What the command learned from its own few plays."""

    plays: int
    # These two are a `Pace`.
    seconds_per_play: float | None = Field(default=None, gt=0)
    least_batch: int | None = Field(default=None, ge=1)
    doubts: Doubts = Doubts()


class GameIdentity(Record):
    """What shows whether a game is still the one that the run has played."""

    ingredients: Ingredients
    # None if the game does not repeat its plays.
    plays: KnownPlays | None = None

    def contradiction(self, game: AnyGame, played: AnyGame) -> str | None:
        """What proves that this is another game. It is `played` as the run's methods would play it."""
        if not self.ingredients.has_actions_of(game):
            return "it has other players or actions"
        try:
            return self.plays.contradiction(played) if self.plays else None
        except GameError:
            return None  # A play that fails proves nothing. If the game is broken, the run will say so.


class Given(Record):
    """Strategies that the user gave, as data. `nashflock_solver.givens` writes and reads them."""

    # By player, where each came from. A start has one entry.
    sources: dict[int, str]
    data: str = Field(repr=False)
    # Those of an earlier run of the same game that came with a start. With several moves, those that reading it took.
    plays: int = 0


class RunSpec(Record):
    """It begins with a plan without stages, and gets its `check` and then its real plan."""

    game: GameRef
    settings: Settings
    plan: RunPlan = Field(validation_alias="recipe", serialization_alias="recipe")
    # Where workers find an optax optimizer that was given as an object.
    optimizer: GameRef | None = None
    check: FirstCheck | None = None
    # The plays that the time limit was reckoned to allow.
    affordable: int | None = None
    # It trains nothing, and ends on an evaluation of the strategy that was submitted with it.
    only_evaluates: bool = False
    names: Names = Names()
    # The plan is for the game that is left when the `fixed` players keep to their strategies.
    fixed: Given | None = None
    start: Given | None = None
    # The plays of an attempt that came to nothing.
    handed_over: Given | None = None
    # It comes with the `check`, unless the game is built in.
    identity: GameIdentity | None = Field(default=None, repr=False)
    # What the result must say of the run's past.
    caveats: tuple[str, ...] = ()

    def with_plan_of(self, planned: "RunSpec") -> "RunSpec":
        return self.model_copy(update={"plan": planned.plan, "handed_over": planned.handed_over})

    @property
    def pace(self) -> Pace:
        return Pace(self.check.seconds_per_play, self.check.least_batch) if self.check else Pace()

    @property
    def is_outlined(self) -> bool:
        """Whether workers can take the run from here."""
        return bool(self.plan.stages or (self.check and self.plan.scales.black_box))

    @property
    def shares_plays(self) -> bool:
        """Whether the driver's plays can be logged and made elsewhere, which needs deals that can be repeated."""
        return self.plan.scales.black_box and not (self.check and self.check.doubts.deals_unseeded)
