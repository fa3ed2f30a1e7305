"""One run in Redis, as its workers see it. Whatever a coordinator writes goes through its Lease."""

import json
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nashflock_coordinator import scripts
from nashflock_coordinator.commit_log import WINDOW_ROUNDS, Position
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.ledgers import Ledgers
from nashflock_coordinator.models import WorkerInfo
from nashflock_coordinator.pool import Pool, RunHeader
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Commit
from nashflock_solver.core.ledger_names import block_entry, blocks_ledger, round_entry
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord
from nashflock_solver.storage.records import Draft, Milestone, Status

# A state is uploaded in pieces, so that it never holds up a commit for long.
CHUNK_BYTES = 2**20
UPLOAD_SECONDS = 600


class Deposed(ClusterError):
    """The lease has expired or is another's, and nothing was written."""


class Page(NamedTuple):
    """A stretch of the log. It starts from `checkpoint` if there is one, and otherwise where the reader stood."""

    checkpoint: Position | None
    # Empty for the state before the first round.
    state: bytes
    commits: list[Commit]


class Snapshot(NamedTuple):
    position: Position
    digest: str
    payoffs: int
    state: bytes
    # Empty unless it is a milestone.
    strategy: bytes


class Unreviewed(NamedTuple):
    round: int
    payoffs: int
    seconds: float


class RunStore:
    def __init__(self, pool: Pool, name: str, attempt: str) -> None:
        self.pool = pool
        self.name = name
        self.attempt = attempt
        self.key = pool.key("run", name)

    def header(self) -> RunHeader:
        header = self.pool.header(self.name)
        if header is None or header.attempt != self.attempt or header.status != "running":
            raise ClusterError(f"Run {self.name} is no longer running.")
        return header

    def spec_json(self) -> bytes:
        return self._required(self.pool.command("GET", f"{self.key}:spec"))

    def admit(self, fingerprint: str, to_plan: bool = False) -> str | None:
        """Why a worker with this arithmetic cannot take part, if it cannot."""
        agreed = self.pool.script(scripts.ADMIT, self.key, self.attempt, PROTOCOL_VERSION, fingerprint, int(to_plan))
        protocol, wanted = (value.decode(errors="replace") for value in self._required(agreed))
        if protocol != str(PROTOCOL_VERSION):
            return (
                f"It speaks protocol {PROTOCOL_VERSION}, and the run's workers speak {protocol}. "
                "Install the same release of nashflock on every worker."
            )
        if wanted != fingerprint:
            return (
                f"Its numerical fingerprint is {fingerprint}, and the run's is {wanted}, so their replicas would drift "
                "apart. Use the same versions of jax, jaxlib and optax, on the same kind of processor."
            )
        return None

    def note(self, kind: str, message: str) -> None:
        self.pool.script(scripts.NOTE, self.key, self.attempt, kind, message)

    def stop(self, status: Status, error: str = "", *, at_once: bool = False, bad_input: bool = False) -> None:
        """Unless `at_once`, a coordinator checkpoints first."""
        self.pool.script(scripts.STOP, self.key, self.attempt, status, error, int(at_once), int(bad_input))

    def read(self, after: Position | None, count: int) -> Page:
        round, term = after or (-1, 0)
        found, entries = self._required(self.pool.script(scripts.READ, self.key, round, term, count))
        commits = [
            Commit(round=int(id.partition(b"-")[0]) - 1, term=int(fields[1]), scalars=fields[3])
            for id, fields in entries
        ]
        if found is None:
            return Page(None, b"", commits)
        checkpoint = Position(*map(int, found))
        if checkpoint.round == 0:
            return Page(checkpoint, b"", commits)
        state = self.pool.command("GET", f"{self.key}:state:{checkpoint.round}")
        return Page(checkpoint, self._required(state), commits)

    def kept_blocks(self, start: int) -> dict[int, list[bytes]]:
        """The entries that were kept of each round from `start` on."""
        ledgers = Ledgers(self.pool, self.name)
        rounds = [int(name.split("-")[1]) for name in ledgers.names() if name.startswith("blocks-")]
        return {round: ledgers.read(blocks_ledger(round)) for round in rounds if round >= start}

    def for_driver(self, replicated: bool) -> tuple[list[Milestone], bytes, dict[str, list[bytes]]]:
        """The reviews, any sequential stage's checkpoint, and the ledgers that it goes on from."""
        header, ledgers = self.header(), Ledgers(self.pool, self.name)
        round = 0 if replicated else header.resumable
        state = self._required(self.pool.command("GET", f"{self.key}:state:{round}")) if round else b""
        return self.history(), state, {name: ledgers.read(name) for name in ledgers.names()}

    def history(self) -> list[Milestone]:
        reviews = map(Milestone.model_validate_json, self.pool.command("HVALS", f"{self.key}:reviews"))
        return sorted(reviews, key=lambda milestone: milestone.review.round)

    def unreviewed(self) -> Unreviewed | None:
        """The earliest milestone that has not been shown to let the run go on."""
        pending = self.pool.command("ZRANGE", f"{self.key}:pending", 0, 0)
        if not pending:
            return None
        record = json.loads(self._required(self.pool.command("HGET", f"{self.key}:milestones", pending[0])))
        return Unreviewed(int(pending[0]), int(record["payoffs"]), float(record["seconds"]))

    def strategy(self, round: int) -> bytes:
        return self._required(self.pool.command("GET", f"{self.key}:strategy:{round}"))

    def acquire(self, worker: WorkerInfo, term: int, seconds: float, tls: bool, last_epoch: int) -> "Lease | None":
        """Takes the lease if it is free, or this worker's own. The epoch exceeds `last_epoch`, whatever Redis lost."""
        claim = (self.attempt, term, int(seconds * 1000), worker.id, worker.address, int(tls), last_epoch)
        epoch = self.pool.script(scripts.ACQUIRE, self.key, *claim)
        return None if epoch is None else Lease(self, term, int(epoch), seconds)

    def _required(self, value: Any) -> Any:
        if value is None:
            raise ClusterError(f"Run {self.name} changed in Redis while it was being read.")
        return value


class Lease:
    """Every write raises Deposed once the lease is gone, and ClusterError if Redis has lost an earlier one."""

    def __init__(self, store: RunStore, term: int, epoch: int, seconds: float) -> None:
        self.store = store
        self.term = term
        self.epoch = epoch
        self.seconds = seconds

    def renew(
        self, run_seconds: float, appended: int, saved: int, phase: str = "training", left: float | None = None
    ) -> None:
        """Also finds out about lost writes, which a coordinator that has nothing more to write otherwise would not."""
        self._write(
            scripts.RENEW, int(self.seconds * 1000), run_seconds, appended, saved, phase, "" if left is None else left
        )

    def store_plan(self, spec: RunSpec, plans: int, run_seconds: float, warnings: Sequence[str]) -> None:
        self._write(scripts.PLAN, spec.model_dump_json(), run_seconds, plans, *warnings)

    def keep_draft(self, draft: Draft) -> None:
        self._write(scripts.DRAFT, draft.model_dump_json())

    def keep(self, round: int, blocks: Mapping[int, bytes]) -> None:
        self._write(scripts.KEEP, blocks_ledger(round), *(block_entry(*block) for block in blocks.items()))

    def log_plays(self, ledger: str, entry: bytes) -> None:
        self._write(scripts.KEEP, ledger, entry)

    def keep_logged_rounds(self) -> None:
        """Moves to the ledgers what an earlier release has logged of a stage that is now sequential."""
        for commit in self.store.read(None, WINDOW_ROUNDS).commits:
            self.log_plays(blocks_ledger(commit.round), round_entry(commit.scalars))

    def release(self) -> None:
        self.store.pool.script(scripts.RELEASE, self.store.key, self.term)

    def append(self, commit: Commit) -> None:
        numbers = (b"%d" % self.term, b"%d" % (commit.round + 1), b"%d" % commit.term)
        _check(self.store.pool.quick_script(scripts.APPEND, self.store.key.encode(), *numbers, commit.scalars))

    def save(self, snapshot: Snapshot, saved_before: int, run_seconds: float, sequential: bool = False) -> None:
        """Makes the snapshot the checkpoint, and trims the log up to it. A `sequential` one becomes its tip."""
        upload, state = f"{self.store.key}:upload:{secrets.token_hex(8)}", memoryview(snapshot.state)
        # Backward, so that the first piece gives the value its full size.
        for start in reversed(range(0, len(state), CHUNK_BYTES)):
            piece = ("SETRANGE", upload, start, state[start : start + CHUNK_BYTES])
            if start + CHUNK_BYTES >= len(state):
                self.store.pool.transaction(piece, ("EXPIRE", upload, UPLOAD_SECONDS))
            else:
                self._write(scripts.UPLOAD, *piece[1:])
        record = {"digest": snapshot.digest, "payoffs": str(snapshot.payoffs), "seconds": run_seconds}
        milestone = (json.dumps(record), snapshot.strategy) if snapshot.strategy else ()
        details = (saved_before, upload, len(state), snapshot.payoffs, run_seconds, int(sequential))
        self._write(scripts.SAVE, *snapshot.position, *details, *milestone)

    def record_review(self, milestone: Milestone, goes_on: bool) -> None:
        self._write(scripts.REVIEW, milestone.review.round, milestone.model_dump_json(), int(goes_on))

    def finish(self, round: int, ending: Ending, final: EvaluationRecord, run_seconds: float) -> None:
        self._write(scripts.FINISH, round, ending, final.model_dump_json(), run_seconds)

    def finish_evaluation(self, final: EvaluationRecord, run_seconds: float) -> None:
        self._write(scripts.FINISH_EVALUATION, final.model_dump_json(), run_seconds)

    def _write(self, script: str, *arguments: object) -> None:
        _check(self.store.pool.script(script, self.store.key, self.term, *arguments))


def _check(answer: bytes | None) -> None:
    if answer == b"deposed":
        raise Deposed("The lease is gone.")
    if answer == b"lost":
        raise ClusterError("Redis has lost some of its latest writes.")
