"""What a run folder holds."""

from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from typing import TYPE_CHECKING, Literal

from pydantic import ConfigDict, Field

from nashflock_games.running.failures import Tally
from nashflock_solver.core.advice import advice
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord, best_round, failure_caveats
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.record import Record

if TYPE_CHECKING:
    from nashflock_solver.core.strategy import Strategy

# Format 2 added fields to the stages. Their defaults are what format 1 did.
# Format 3 added what is at stake to evaluations, and calibration's best actions to the scales. Both may be absent.
# Format 4 added kinds of stages, and stages that end early. Older runs have neither.
# Format 5 added runs that are not planned yet, ledgers, and the tally of plays. Older runs have none of them.
# Format 6 added names, fixed players, starts, discrete spaces and the errors of statistics. All may be absent.
# Format 7 added the game's identity, caveats, failed stages, a surrogate's search, whether the budget binds, and the
# errors of deviations. All may be absent.
# Format 8 added Newton's stage, provisional plans, drafts, the plays handed over, whether a stage gave up, and
# evaluations' evidence. All may be absent.
# Format 9 added the stage of replies, jumps in the scales, a surrogate's and a finite stage's grounds to give up, the
# finite search, the columns of the plays handed over, and the ranges of statistics. All may be absent.
# Format 10 added games with several moves: their agents, names, stage and evaluations by move. All may be absent.
FORMAT_VERSION = 10

Status = Literal["queued", "running", "finished", "stopped", "interrupted", "failed"]


class Manifest(Record):
    """run.json: what the run is."""

    format: int = FORMAT_VERSION
    created: datetime
    versions: dict[str, str]
    fingerprint: str
    spec: RunSpec
    # The spec was read from Redis, so the files and modules that it names must not be imported unasked.
    fetched: bool = False


class ClusterAddress(Record):
    """Where a run can be asked how it is doing. The URL holds no password."""

    url: str
    pool: str
    run: str
    # A launched cluster ends with the command that launched it; a pool outlives it.
    launched: bool


class Process(Record):
    host: str
    pid: int


class Milestone(Record):
    """An entry of history.json."""

    seconds: float
    review: EvaluationRecord


class Draft(Milestone):
    """A method's latest point, until the run has a review or another plan. It is for readers, and decides nothing."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    strategy: bytes = Field(repr=False)


class RunState(Record):
    """state.json, rewritten as the run goes."""

    status: Status = "queued"
    ending: Ending | None = None
    round: int = 0
    # Of the parameters and optimizer state at `round`, once the run has ended.
    digest: str | None = None
    # Time that the run has been going on, over all resumptions. Before format 5 it began with training.
    seconds: float = 0.0
    # Plays of the game: calibration, training and evaluation.
    payoffs: int = 0
    error: str | None = None
    cluster: ClusterAddress | None = None
    # The cluster's last fencing epoch; 0 without a cluster.
    epoch: int = 0
    # Set instead of `cluster` for a run in one process.
    process: Process | None = None
    # The solution's review on fresh samples. Its round names the solution's strategy.
    final: EvaluationRecord | None = None
    draft: Draft | None = None
    tally: Tally = Tally()
    # These two only while the run goes on.
    phase: str | None = None
    seconds_left: float | None = None

    def shown(self, reviews: list[EvaluationRecord]) -> list[EvaluationRecord]:
        return [self.draft.review] if self.draft and not reviews else reviews


class Event(Record):
    """An entry of events.json: an election, a worker that came or went, a resumption."""

    time: datetime
    kind: str
    message: str


@dataclass(frozen=True)
class RunRecord:
    """A whole run folder, in memory. If the state has a draft, that is the whole history."""

    manifest: Manifest
    state: RunState
    history: tuple[Milestone, ...]
    events: tuple[Event, ...]
    # Both by round.
    strategies: dict[int, bytes]
    checkpoints: dict[int, bytes]

    @property
    def spec(self) -> RunSpec:
        return self.manifest.spec

    @property
    def reviews(self) -> list[EvaluationRecord]:
        return [milestone.review for milestone in self.history]

    @property
    def best(self) -> EvaluationRecord:
        """The solution's review: the final one, or the best milestone's while the run is unfinished."""
        return best_review(self.spec, self.state, self.reviews)

    @property
    def advice(self) -> list[str]:
        return advice_for(self.spec, self.state, self.reviews)

    def strategy(self, round: int) -> "Strategy":
        from nashflock_solver.core.strategy import Strategy

        return Strategy.from_bytes(self.strategies[round])


def advice_for(spec: RunSpec, state: RunState, reviews: list[EvaluationRecord]) -> list[str]:
    # A failed run's error has the remedy. Resumed as it is, it would fail again.
    if state.status in ("queued", "running", "failed"):
        return []
    return advice(spec, [*reviews, *filter(None, [state.final])], state.ending)


def best_review(spec: RunSpec, state: RunState, reviews: list[EvaluationRecord]) -> EvaluationRecord:
    round = best_round(spec, reviews)
    best = state.final or next(review for review in reviews if review.round == round)
    evaluation = reduce(Evaluation.with_caveat, (*spec.caveats, *failure_caveats(spec, reviews)), best.evaluation)
    return best.model_copy(update={"evaluation": evaluation})
