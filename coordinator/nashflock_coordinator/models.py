"""What a cluster tells about its runs and its workers."""

from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from nashflock_games.running.failures import Tally
from nashflock_solver.core.stopping import Ending, EvaluationRecord
from nashflock_solver.storage.records import Draft, Status

DEFAULT_POOL = "default"

# "stranded": it reaches Redis but not the coordinator. "refused": it sits this run out, for the reason in `refusal`.
WorkerState = Literal["idle", "joining", "working", "stranded", "refused"]


class WorkerInfo(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    host: str
    pid: int
    # Where other workers reach it, and where Prometheus does, as HOST:PORT.
    address: str
    metrics_address: str | None = None
    state: WorkerState = "idle"
    run: str | None = None
    # Rounds that its replica has applied.
    round: int = 0
    refusal: str | None = None


class PoolRunStatus(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: str
    game: str
    status: Status
    ending: Ending | None
    error: str | None
    # Rounds committed. Once the run has finished, the round at which it ended, which may be an earlier one.
    round: int
    iteration: int
    iterations: int
    seconds: float
    # Plays that calibration and training had used at the latest checkpoint, or at the end.
    training_payoffs: int
    epoch: int
    coordinator: str | None
    # The pool's live workers while this run is the pool's current one: those that serve it, and those that cannot.
    workers: list[WorkerInfo]
    refused: list[WorkerInfo]
    # How many runs are ahead of this one in the queue.
    runs_ahead: int
    # The arithmetic that all of the run's workers share.
    fingerprint: str | None
    # Each of these three changes when there is something new to fetch.
    review_count: int
    event_count: int
    checkpoint_round: int | None
    # Both are set once the run has finished.
    digest: str | None
    final: EvaluationRecord | None
    draft: Draft | None = None
    planned: bool = True
    plans: int = 0
    bad_input: bool = False
    phase: str | None = None
    tally: Tally = Tally()
    # Until the run ends, and until it begins if it is queued. Either may be unknown.
    seconds_left: float | None = None
    seconds_to_wait: float | None = None


class Checkpoint(NamedTuple):
    round: int
    state: bytes
