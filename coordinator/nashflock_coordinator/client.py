"""Submitting runs to a pool, following them, and fetching what they produce. Imports neither JAX nor gRPC."""

import json
import logging
import re
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Literal, Self

from pydantic import ValidationError

from nashflock_coordinator import scripts
from nashflock_coordinator.connection import ClusterError, RedisFull, checked_name, public_url
from nashflock_coordinator.ledgers import Ledgers
from nashflock_coordinator.models import DEFAULT_POOL, Checkpoint, PoolRunStatus, WorkerInfo
from nashflock_coordinator.pool import Pool, RunHeader
from nashflock_games.errors import InputError
from nashflock_games.running.failures import Tally
from nashflock_solver.core.forecast import expected_seconds
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import due_milestones
from nashflock_solver.storage.records import Event, Milestone

log = logging.getLogger("nashflock.coordinator")

STOP_SECONDS = 10.0
MEMORY_CHECK_SECONDS = 2.0
# A guess for a run whose plays are too quick to time.
USUAL_RUN_SECONDS = 60.0
# Whoever only reads is never told that the server was demoted, and could follow a stale copy of a run for ever.
RECONNECT_SECONDS = 10.0


class UnknownRun(InputError):
    """The pool has no run of that name: it never had, or Redis has lost it."""


class Client:
    """Raises ClusterError while Redis is away, which is worth waiting out, and InputError for what is not."""

    def __init__(self, url: str, pool: str = DEFAULT_POOL) -> None:
        self.url = public_url(url)
        self._pool = Pool(url, pool)
        self._specs: dict[tuple[str, int], RunSpec] = {}
        self._connected_at = self._next_memory_check = time.monotonic()
        self._full = False

    def submit(
        self,
        spec: RunSpec,
        name: str | None = None,
        *,
        checkpoint: Checkpoint | None = None,
        history: Sequence[Milestone] = (),
        strategies: Mapping[int, bytes] | None = None,
        seconds: float = 0.0,
        fingerprint: str | None = None,
        quorum: int = 1,
        ledgers: Mapping[str, Sequence[bytes]] | None = None,
        tally: Tally | None = None,
        starts_now: bool = False,
    ) -> str:
        """Queues a run, and returns its name.

        To continue a run, give its checkpoint, the seconds used, and the review and strategy of each milestone before
        the checkpoint. With a `fingerprint`, only workers that have it take part; otherwise the first worker's counts.
        The first round waits, for a minute at most, until `quorum` workers are ready. The run's clock starts with
        its first coordinator, unless it `starts_now`. A run that only evaluates has its strategy as that of round 0.
        """
        name = _fresh_name(spec) if name is None else checked_name("run", name)
        self.require_writable()
        start = checkpoint.round if checkpoint else 0
        parts: dict[str, str | bytes] = {"spec": spec.model_dump_json()}
        if checkpoint:
            parts[f"state:{start}"] = checkpoint.state
            parts |= _earlier_milestones(spec, start, history, strategies or {})
        if spec.only_evaluates:
            parts["strategy:0"] = (strategies or {})[0]
        fields = {"format": scripts.FORMAT_VERSION, "round": start, "checkpoint": start, "saved": start - 1}
        fields |= {"term": 0, "checkpoint_term": 0, "epoch": 0, "payoffs": 0, "quorum": quorum}
        fields |= dict.fromkeys(["unplanned"] * (not spec.plan.stages) + ["since"] * starts_now, 1)
        tally = tally or Tally()
        fields |= {"plays": tally.plays, "play_milliseconds": int(tally.seconds * 1000), "failed": tally.failed}
        fields |= {"retried": tally.retried, "left_out": tally.left_out, "excused": tally.excused}
        texts = {field: str(value) for field, value in fields.items()} | {"seconds": str(seconds)}
        texts |= {"fingerprint": fingerprint} if fingerprint else {}
        texts |= {"first_failure": tally.first_failure} if tally.first_failure else {}
        entries = [(f"ledger:{ledger}", entry) for ledger, own in (ledgers or {}).items() for entry in own]
        pairs = [item for pair in (*parts.items(), *entries) for item in pair]
        if not self._pool.script(scripts.SUBMIT, self._key(name), secrets.token_hex(8), json.dumps(texts), *pairs):
            raise InputError(f"Pool {self._pool.name} already has a run named {name}. Choose another name.")
        return name

    def require_writable(self) -> None:
        """Raises what `submit` would, if Redis cannot take a run now or could not be trusted to keep it."""
        if self._pool.evicts_keys():
            raise InputError(
                f"Redis at {self.url} drops keys when its memory is full, which would lose parts of a run. "
                "Set its maxmemory-policy to noeviction."
            )
        self._pool.script(scripts.TRY_WRITE, self._pool.key("probe"))

    def runs(self) -> list[str]:
        """The names of the pool's runs, oldest first."""
        return [name.decode() for name in self._pool.command("ZRANGE", self._pool.key("runs"), 0, -1)]

    def workers(self) -> list[WorkerInfo]:
        """The pool's live workers, idle ones included."""
        return self._pool.workers()

    def spec(self, name: str) -> RunSpec:
        return self._spec(self._header(name))

    def status(self, name: str) -> PoolRunStatus:
        header = self._header(name)
        spec = self._spec(header)
        self._warn_if_full()
        ahead = self._pool.command("LPOS", self._pool.key("queue"), name)
        workers = self.workers() if ahead == 0 else []
        refused = [worker for worker in workers if worker.state == "refused" and worker.run == name]
        same = ("name", "status", "ending", "round", "seconds", "epoch", "fingerprint", "digest", "final")
        return PoolRunStatus(
            **{field: getattr(header, field) for field in (*same, "review_count", "event_count", "plans", "draft")},
            game=spec.game.name,
            error=header.error if header.status == "failed" else None,
            iteration=spec.plan.iteration(header.round),
            iterations=spec.plan.iterations,
            training_payoffs=header.payoffs,
            coordinator=None if header.lease is None else header.coordinator,
            workers=[worker for worker in workers if worker not in refused],
            refused=refused,
            runs_ahead=ahead or 0,
            checkpoint_round=None if header.saved < 0 else header.resumable,
            planned=not header.unplanned,
            bad_input=header.bad_input,
            phase=header.phase,
            tally=header.tally,
            seconds_left=header.seconds_left,
            seconds_to_wait=self._seconds_to_wait(ahead) if ahead else None,
        )

    def ledgers(self, name: str) -> Ledgers:
        return Ledgers(self._pool, checked_name("run", name))

    def history(self, name: str) -> list[Milestone]:
        """The reviews so far, in the order of their rounds."""
        reviews = map(Milestone.model_validate_json, self._pool.command("HVALS", self._key(name, "reviews")))
        return sorted(reviews, key=lambda milestone: milestone.review.round)

    def strategy(self, name: str, round: int) -> bytes:
        """The strategy of a milestone in `history`."""
        strategy = self._pool.command("GET", self._key(name, "strategy", round))
        if strategy is None:
            raise ClusterError(f"Redis has no strategy for round {round} of run {name}.")
        return strategy

    def checkpoint(self, name: str) -> Checkpoint | None:
        """The latest state before which every milestone has been reviewed; once finished, the final state.

        Read `history` after this, and the two are enough to continue the run anywhere.
        """
        missing = None
        while (round := self._header(name).resumable) != missing:
            if state := self._pool.command("GET", self._key(name, "state", round)):
                return Checkpoint(round, state)
            missing = round
        return None

    def later_checkpoints(self, name: str) -> list[Checkpoint]:
        """The states after that of `checkpoint`, in order: each milestone's that awaits its review, then the latest.

        For a run that has halted. Whoever continues from the last of them must review the others.
        """
        pending, latest = self._pool.read(
            ("ZRANGE", self._key(name, "pending"), 0, -1), ("HGET", self._key(name), "checkpoint")
        )
        checkpoints = []
        for round in sorted({*map(int, pending), int(latest or 0)})[1:]:
            if not (state := self._pool.command("GET", self._key(name, "state", round))):
                break
            checkpoints.append(Checkpoint(round, state))
        return checkpoints

    def events(self, name: str, skip: int = 0) -> list[Event]:
        """The run's events after the first `skip`. Redis keeps the latest thousand."""
        count, events = self._pool.read(
            ("HGET", self._key(name), "event_count"), ("LRANGE", self._key(name, "events"), 0, -1)
        )
        dropped = int(count or 0) - len(events)
        return [Event.model_validate_json(event) for event in events[max(skip - dropped, 0) :]]

    def stop(self, name: str, status: Literal["stopped", "interrupted"] = "stopped") -> PoolRunStatus:
        """Ends a run resumably, and returns once it has. Its coordinator gets a few seconds to checkpoint."""
        attempt, deadline = self._header(name).attempt, time.monotonic() + STOP_SECONDS
        while self._pool.script(
            scripts.STOP, self._key(name), attempt, status, "", int(time.monotonic() > deadline), 0
        ):
            time.sleep(0.02)
        return self.status(name)

    def resume(self, name: str) -> PoolRunStatus:
        """Queues a stopped, interrupted or failed run again. Any other run is left as it is."""
        self._header(name)
        self._pool.script(scripts.RESUME, self._key(name), secrets.token_hex(8))
        return self.status(name)

    def forget(self, name: str) -> None:
        """Removes a run that has ended from Redis."""
        self._header(name)
        if not self._pool.script(scripts.FORGET, self._key(name)):
            raise InputError(f"Run {name} has not ended. Stop it first.")

    def close(self) -> None:
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _key(self, name: str, *parts: object) -> str:
        return self._pool.key("run", checked_name("run", name), *parts)

    def _header(self, name: str) -> RunHeader:
        if time.monotonic() - self._connected_at > RECONNECT_SECONDS:
            self._connected_at = time.monotonic()
            self._pool.reconnect()
        if header := self._pool.header(name):
            return header
        known = ", ".join(self.runs()[-10:]) or "none"
        raise UnknownRun(f"Pool {self._pool.name} at {self.url} has no run named {name}. Its latest runs: {known}.")

    def _seconds_to_wait(self, ahead: int) -> float | None:
        """For the first so many runs of the queue to end."""
        if not (workers := len(self.workers())):
            return None
        total = 0.0
        for name in self._pool.command("LRANGE", self._pool.key("queue"), 0, ahead - 1):
            if header := self._pool.header(name.decode()):
                if header.phase == "fitting" and header.seconds_left is None:
                    return None
                known = (header.seconds_left, expected_seconds(self._spec(header), header.tally, workers))
                total += next((seconds for seconds in known if seconds is not None), USUAL_RUN_SECONDS)
        return total

    def _warn_if_full(self) -> None:
        """A run stands still then, and its workers cannot write why."""
        if time.monotonic() >= self._next_memory_check:
            self._next_memory_check = time.monotonic() + MEMORY_CHECK_SECONDS
            was_full, self._full = self._full, self._pool.is_full()
            if self._full and not was_full:
                log.warning("%s", RedisFull.at(self.url))

    def _spec(self, header: RunHeader) -> RunSpec:
        if (version := (header.attempt, header.plans)) not in self._specs:
            text = self._pool.command("GET", self._key(header.name, "spec"))
            try:
                self._specs[version] = RunSpec.model_validate_json(text or "")
            except ValidationError as error:
                raise InputError(f"This release cannot read run {header.name}. Upgrade nashflock.\n{error}") from None
        return self._specs[version]


def _fresh_name(spec: RunSpec) -> str:
    stem = "-".join(re.findall(r"[A-Za-z0-9]+", spec.game.name.rpartition(":")[2]))[:60]
    return f"{stem or 'run'}-{secrets.token_hex(3)}"


def _earlier_milestones(
    spec: RunSpec, start: int, history: Sequence[Milestone], strategies: Mapping[int, bytes]
) -> dict[str, str | bytes]:
    reviews = {milestone.review.round: milestone for milestone in history}
    parts: dict[str, str | bytes] = {}
    for round in due_milestones(spec, [milestone.review for milestone in history]):
        if round <= start and round in reviews and round in strategies:
            parts |= {f"review:{round}": reviews[round].model_dump_json(), f"strategy:{round}": strategies[round]}
        elif round < start:
            raise InputError(f"The checkpoint of round {start} comes without the review of round {round}.")
    return parts
