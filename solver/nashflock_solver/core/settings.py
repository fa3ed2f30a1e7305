"""What a user may set. A setting left as None is decided by the preset."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from nashflock_games.running.failures import Tolerance

# The least max_payoffs: with a method that checks itself, and for direct training.
MIN_PAYOFFS, MIN_DIRECT_PAYOFFS = 50, 10_000
# The same for a game with several moves.
MIN_EPISODES = 250
# With directions=per-worker, this is also the most workers that take part in a round.
MAX_BLOCKS = 4096
MAX_DIRECTIONS = 2**20
MAX_ITERATIONS = 10**9
# What a black box is asked for when nothing else is said, calibration included.
BLACK_BOX_TRAINING_PAYOFFS, BLACK_BOX_EVALUATION_PAYOFFS = 2_000_000, 1_000_000


def _whole_number(value: Any) -> Any:
    """Lets counts be written as 1e6, and keeps true from counting as 1."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, str):
        try:
            return int(value)
        except ValueError:
            try:
                return float(value)
            except ValueError:
                return value
    return value


Whole = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Settings(BaseModel):
    """The settings that methods share. Those that a method adds are kept as extra fields."""

    model_config = ConfigDict(frozen=True, extra="allow")

    preset: Literal["auto", "paper"] = Field("auto", description="auto needs no tuning; paper is the paper's recipe")
    seed: Whole = Field(0, ge=0, lt=2**63, description="the seed of every random choice")
    iterations: Count | None = Field(None, le=MAX_ITERATIONS, description="training iterations, over all stages")
    target: Positive | None = Field(None, description="stop once the verified NashConv is below this")
    time_limit: Positive | None = Field(
        None, description="seconds for the whole run, which ends on its best strategy so far"
    )
    max_payoffs: Count | None = Field(None, description="the most plays of the game, evaluation included")

    retries: Whole | None = Field(
        None, ge=0, le=1000, description="how often a black box's play that raised, crashed or timed out is tried again"
    )
    play_timeout: Positive | None = Field(None, description="seconds after which a black box's play counts as failed")
    max_failures: float | None = Field(
        None, ge=0, lt=1, description="the share of plays that may fail for good and be left out; 0 by default"
    )

    policy: str | None = Field(None, description="the method; auto tries those that suit the game, cheapest first")
    hidden: tuple[Count, ...] | None = Field(
        None, max_length=16, description="units in each hidden layer, as 10,10 (policy=network, pure or auto)"
    )
    atoms: Count | None = Field(None, le=4096, description="points in each mixture (policy=atoms or auto)")
    noise_dim: Whole | None = Field(None, ge=0, le=1024, description="size of the noise input (policy=network)")
    snapshots: Whole | None = Field(
        None, ge=0, le=1024, description="past strategies mixed into the result; 0 keeps the last alone"
    )

    directions: Annotated[int, Field(ge=1, le=MAX_DIRECTIONS)] | Literal["per-worker"] | None = Field(
        None, description="perturbations per player and iteration, or per-worker: one for each live worker"
    )
    blocks: Count | None = Field(
        None, le=MAX_BLOCKS, description="cut a round into at least so many parts, to keep as many workers busy"
    )
    batch: Count | None = Field(None, le=2**20, description="plays averaged on each side of a difference")
    sigma: Positive | None = Field(None, description="scale of the perturbations")
    sigma_final: Positive | None = Field(None, description="the scale that sigma shrinks to, geometrically")
    smoothing: Literal["gaussian", "ball", "rademacher"] | None = Field(
        None, description="distribution of the perturbations (policy=network)"
    )
    stencil: Literal["central", "forward", "single-point"] | None = Field(
        None, description="the finite difference (policy=network)"
    )
    assignment: Literal["rotate", "random", "joint"] | None = Field(
        None, description="whom a direction perturbs: players in turn, one at random, or all at once (policy=network)"
    )

    dynamic: Literal["simultaneous", "extragradient", "optimistic", "consensus", "symplectic"] | None = Field(
        None, description="how pseudogradients move the strategies (policy=network)"
    )
    beta: Positive | None = Field(None, description="weight of the dynamic's look-ahead or correction (policy=network)")
    optimizer: str | None = Field(None, description="name of an optax optimizer, such as sgd or adam (policy=network)")
    learning_rate: Positive | None = Field(None, description="the optimizer's step size")
    momentum: float | None = Field(None, ge=0, lt=1, description="the optimizer's momentum (policy=network)")

    evaluator: Literal["search", "paper", "milp"] = Field("search", description="how NashConv is estimated")
    evaluations: Count | None = Field(None, le=200, description="how often NashConv is estimated during the run")
    evaluation_payoffs: Count | None = Field(None, ge=1000, description="the most plays in the final evaluation")

    @field_validator("hidden", mode="before")
    @classmethod
    def _layers(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [units for units in value.strip("[]() ").replace("x", ",").split(",") if units.strip()]
        return [value] if isinstance(value, int) else value

    @field_validator("directions", mode="before")
    @classmethod
    def _directions(cls, value: Any) -> Any:
        return _whole_number(value)

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(self.retries or 0, self.play_timeout, self.max_failures or 0.0)

    @property
    def per_worker(self) -> bool:
        return self.directions == "per-worker"
