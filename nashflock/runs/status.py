"""How a run is doing, in one form wherever it runs."""

from typing import TYPE_CHECKING

from pydantic import BaseModel, ConfigDict

from nashflock_solver.core.forecast import in_words, planned_plays, unless_overdue
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord
from nashflock_solver.evaluation.quality import Quality
from nashflock_solver.storage.records import Event, RunState, Status, advice_for, best_review
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from nashflock_coordinator.client import Client

SHOWN_EVENTS = 20


class Worker(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    host: str
    pid: int
    state: str = "working"
    metrics_address: str | None = None
    refusal: str | None = None


class Failures(BaseModel):
    """Of a black box: calls that raised, crashed or timed out, calls after those, and plays that were given up."""

    model_config = ConfigDict(frozen=True)

    failed: int = 0
    retried: int = 0
    left_out: int = 0
    first_cause: str | None = None


class RunStatus(BaseModel):
    model_config = ConfigDict(frozen=True)

    # The run's folder, or its name in a pool.
    run: str
    game: str
    status: Status
    ending: Ending | None
    iteration: int
    iterations: int
    # The latest estimate while the run goes on, and the solution's once it has ended.
    nashconv: float | None
    low: float | None
    high: float | None
    quality: Quality | None = None
    relative_nashconv: float | None = None
    # Both of those, in a line for users.
    verdict: str | None = None
    target: float | None
    advice: list[str]
    seconds: float
    digest: str | None
    error: str | None
    epoch: int = 0
    coordinator: str | None = None
    workers: list[Worker] = []
    refused: list[Worker] = []
    # (iteration, NashConv) at each review.
    history: list[tuple[int, float]]
    events: list[Event]
    # What the run is doing now, and at most about how long it has to go.
    phase: str | None = None
    seconds_left: float | None = None
    # In a pool's queue.
    runs_ahead: int = 0
    seconds_to_wait: float | None = None
    # A black box's calls as they were made, and the most that are planned.
    plays: int = 0
    planned_plays: int | None = None
    failures: Failures = Failures()

    @property
    def active(self) -> bool:
        return self.status in ("queued", "running")


def place_in_queue(runs_ahead: int, seconds_to_wait: float | None) -> str:
    wait = "" if seconds_to_wait is None else f" It should begin within about {in_words(seconds_to_wait)}."
    return f"The run waits behind {runs_ahead} more in the pool's queue.{wait}"


def stored_status(folder: RunFolder) -> RunStatus:
    state, reviews = folder.state(), [entry.review for entry in folder.history()]
    folder.refresh()
    state = state.model_copy(update={"seconds_left": unless_overdue(state.seconds_left, folder.state_age())})
    return _describe(str(folder.path), folder.spec, state, reviews, folder.events())


def folder_status(folder: RunFolder, redis_url: str | None = None) -> RunStatus:
    """Asks the run's cluster, if it has one, for what the folder cannot know."""
    state, stored = folder.state(), stored_status(folder)
    held, address = folder.in_use, state.cluster
    if address is None:
        if not (stored.active and state.process):
            return stored
        alone = Worker(id=f"{state.process.host}-{state.process.pid}", **state.process.model_dump())
        return stored.model_copy(update={"coordinator": alone.id, "workers": [alone]})
    if stored.status == "finished" or (address.launched and not held):
        return stored

    from nashflock.launch.link import find_cluster
    from nashflock_coordinator.client import Client, UnknownRun
    from nashflock_coordinator.connection import ClusterError

    url = redis_url or address.url
    if address.launched:
        if (link := find_cluster(folder.path)) is None:
            return stored
        url = link.redis_url
    try:
        with Client(url, address.pool) as client:
            live = pool_status(client, address.run)
    except (ClusterError, UnknownRun) as error:
        if held or not stored.active:
            return stored
        return stored.model_copy(update={"status": "interrupted", "error": f"{error} This is the folder's last news."})
    # While a process is copying the run into the folder, the run has not ended until the folder says so.
    return stored if held and not live.active else live.model_copy(update={"run": stored.run})


def pool_status(client: "Client", name: str) -> RunStatus:
    live = client.status(name)
    same = {"status", "ending", "round", "digest", "seconds", "error", "final", "tally", "phase", "seconds_left"}
    state = RunState(**live.model_dump(include=same), draft=live.draft)
    reviews = [entry.review for entry in client.history(name)]
    events = client.events(name, skip=max(0, live.event_count - SHOWN_EVENTS))
    cluster = {
        "epoch": live.epoch,
        "runs_ahead": live.runs_ahead,
        "seconds_to_wait": live.seconds_to_wait,
        "coordinator": live.coordinator,
        "workers": [Worker(**worker.model_dump()) for worker in live.workers],
        "refused": [Worker(**worker.model_dump()) for worker in live.refused],
    }
    return _describe(name, client.spec(name), state, reviews, events).model_copy(update=cluster)


def _describe(
    run: str, spec: RunSpec, state: RunState, reviews: list[EvaluationRecord], events: list[Event]
) -> RunStatus:
    evaluation, going, tally = None, state.status in ("queued", "running"), state.tally
    if shown := state.shown(reviews):
        evaluation = (shown[-1] if going else best_review(spec, state, shown)).evaluation
    return RunStatus(
        run=run,
        game=spec.game.name,
        status=state.status,
        ending=state.ending,
        iteration=spec.plan.iteration(state.round),
        iterations=spec.plan.iterations,
        nashconv=evaluation.nashconv if evaluation else None,
        low=evaluation.low if evaluation else None,
        high=evaluation.high if evaluation else None,
        quality=evaluation.quality if evaluation else None,
        relative_nashconv=evaluation.relative_nashconv if evaluation else None,
        verdict=evaluation.verdict if evaluation else None,
        target=spec.settings.target,
        advice=advice_for(spec, state, shown),
        seconds=state.seconds,
        digest=state.digest,
        error=state.error,
        epoch=state.epoch,
        history=[(review.iteration, review.evaluation.nashconv) for review in reviews],
        events=events[-SHOWN_EVENTS:],
        phase=(state.phase or ("queued" if state.status == "queued" else "starting")) if going else None,
        seconds_left=state.seconds_left if going else None,
        plays=tally.plays,
        planned_plays=planned_plays(spec) if spec.plan.scales.black_box else None,
        failures=Failures(
            failed=tally.failed, retried=tally.retried, left_out=tally.left_out, first_cause=tally.first_failure or None
        ),
    )
