"""A pool in Redis: its live workers, its queue, and where each of its runs stands."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import redis
from pydantic import BaseModel, ConfigDict, Json, ValidationError

from nashflock_coordinator import scripts
from nashflock_coordinator.connection import NotPrimary, RedisFull, checked_name, connect, explained
from nashflock_coordinator.models import WorkerInfo
from nashflock_games.errors import InputError
from nashflock_games.running.failures import Tally
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.stopping import Ending, EvaluationRecord
from nashflock_solver.storage.records import Draft, Status


class RunHeader(BaseModel):
    """A run's hash, and what was read with it in one transaction."""

    model_config = ConfigDict(frozen=True)

    name: str
    attempt: str
    status: Status
    # The status in which the run has been asked to end.
    stop: Status | None = None
    error: str | None = None
    # The log's tip.
    round: int
    term: int
    checkpoint: int
    # Every milestone up to this round is stored.
    saved: int
    payoffs: int
    seconds: float
    # Workers that the first round waits for.
    quorum: int = 1
    fingerprint: str | None = None
    epoch: int
    # The attempt's latest coordinator, which is the present one only while there is a `lease`.
    coordinator: str | None = None
    address: str = ""
    tls: bool = False
    lease: int | None
    first_pending: int | None
    review_count: int
    event_count: int = 0
    ending: Ending | None = None
    digest: str | None = None
    final: Json[EvaluationRecord] | None = None
    draft: Json[Draft] | None = None
    # Its plan has no stages.
    unplanned: bool = False
    # How often its workers have stored a plan. A provisional one may be followed by another.
    plans: int = 0
    # It has been queued again, and the workers' game may have changed meanwhile.
    resumed: bool = False
    # The error lies in the game's declaration or the settings.
    bad_input: bool = False
    phase: str | None = None
    seconds_left: float | None = None
    # These make the `tally`.
    plays: int = 0
    play_milliseconds: int = 0
    failed: int = 0
    retried: int = 0
    left_out: int = 0
    excused: int = 0
    first_failure: str = ""

    def is_replicated(self, plan: RunPlan) -> bool:
        """Whether the run has left its planning, and any sequential stage, behind."""
        return plan.is_replicated(self.round) and self.checkpoint >= plan.first_replicated

    @property
    def resumable(self) -> int:
        """The latest stored round before which every milestone has been reviewed."""
        return self.checkpoint if self.first_pending is None else self.first_pending

    @property
    def tally(self) -> Tally:
        counts = self.failed, self.retried, self.left_out, self.excused
        return Tally(self.plays, self.play_milliseconds / 1000, *counts, self.first_failure)


class Pool:
    """Threads may share it. Calls raise ClusterError when Redis is away, and InputError when it refuses."""

    def __init__(self, url: str, name: str) -> None:
        self.name = checked_name("pool", name)
        self._url = url
        self._redis: Any = connect(url)
        self._scripts: dict[str, Any] = {}
        # The connection of `quick_script`, and the client that it was taken from.
        self._line: Any = None
        self._line_owner: Any = None

    def key(self, *parts: object) -> str:
        return ":".join([f"nashflock:{{{self.name}}}", *map(str, parts)])

    def command(self, *words: object) -> Any:
        return self._on_primary(lambda client: client.execute_command(*words))

    def transaction(self, *commands: Sequence[object]) -> list[Any]:
        def execute(client: Any) -> list[Any]:
            with client.pipeline() as pipeline:
                for words in commands:
                    pipeline.execute_command(*words)
                return pipeline.execute()

        return self._on_primary(execute)

    def read(self, *commands: Sequence[object]) -> list[Any]:
        """`transaction` for reads. A full Redis 7 refuses even those in a transaction, but not in a script."""
        with suppress(RedisFull):
            return self.transaction(*commands)
        listed = json.dumps([[*map(str, words)] for words in commands])
        replies = self.script(scripts.READ_ALL, self.key("runs"), listed)
        return [
            dict(zip(reply[::2], reply[1::2], strict=True)) if words[0] == "HGETALL" else reply
            for words, reply in zip(commands, replies, strict=True)
        ]

    def script(self, source: str, key: str, *arguments: object) -> Any:
        if source not in self._scripts:
            self._scripts[source] = self._redis.register_script(source)
        return self._on_primary(lambda client: self._scripts[source]([key], arguments, client))

    def quick_script(self, source: str, *words: bytes) -> Any:
        """`script` for one thread's use in every round: the library's pool and packer would double its cost."""
        if self._line_owner is self._redis and source in self._scripts:
            call = (b"EVALSHA", self._scripts[source].sha.encode(), b"1", *words)
            packed = b"*%d\r\n" % len(call) + b"".join([b"$%d\r\n%b\r\n" % (len(word), word) for word in call])
            # The slow way knows what to do about a refusal, and a script may be repeated.
            with explained(self._url), suppress(redis.ConnectionError, redis.ResponseError):
                self._line.send_packed_command([packed], check_health=False)
                return self._line.read_response()
            self._drop_line()
        answer = self.script(source, words[0].decode(), *words[1:])
        if self._line_owner is not (client := self._redis):
            self._drop_line()
            with explained(self._url):
                self._line, self._line_owner = client.connection_pool.get_connection(), client
        return answer

    def reconnect(self) -> None:
        """Later calls use new connections, to whichever server has the address now. Calls under way are left to end."""
        former = self._redis
        self._redis = connect(self._url, former.connection_pool.connection_kwargs.get("password"))
        former.connection_pool.disconnect(inuse_connections=False)

    def header(self, run: str) -> RunHeader | None:
        key = self.key("run", checked_name("run", run))
        stored, lease, pending, review_count = self.read(
            ("HGETALL", key), ("GET", f"{key}:lease"), ("ZRANGE", f"{key}:pending", 0, 0), ("HLEN", f"{key}:reviews")
        )
        if not stored:
            return None
        fields = {field.decode(errors="replace"): value.decode(errors="replace") for field, value in stored.items()}
        if fields.get("format") not in [*map(str, range(1, scripts.FORMAT_VERSION + 1))]:
            raise InputError(
                f"Run {run} is stored in format {fields.get('format')}, and this release reads up to "
                f"{scripts.FORMAT_VERSION}. Upgrade nashflock."
            )
        beside = {"lease": lease, "first_pending": next(iter(pending), None), "review_count": review_count}
        try:
            return RunHeader.model_validate({**fields, **beside, "name": run})
        except ValidationError as error:
            raise InputError(f"Run {run} is damaged in Redis. Resume it from its run folder.\n{error}") from None

    def beat(self, worker: WorkerInfo, seconds: float) -> str | None:
        """Lists the worker as alive for so many seconds, and names the pool's current run."""
        run = self.script(scripts.BEAT, self.key("queue"), worker.id, worker.model_dump_json(), int(seconds * 1000))
        return run and run.decode(errors="replace")

    def leave(self, worker: str) -> None:
        # Not in a transaction, which a full Redis would refuse.
        self.command("HDEL", self.key("workers"), worker)
        self.command("ZREM", self.key("deadlines"), worker)

    def workers(self) -> list[WorkerInfo]:
        seconds, microseconds = self.command("TIME")
        now = seconds * 1000 + microseconds // 1000
        alive, records = self.read(
            ("ZRANGEBYSCORE", self.key("deadlines"), now, "+inf"), ("HGETALL", self.key("workers"))
        )
        return [WorkerInfo.model_validate_json(records[worker]) for worker in sorted(alive) if worker in records]

    def evicts_keys(self) -> bool:
        """Whether Redis drops keys when its memory is full. A server that will not say gets the benefit of doubt."""
        memory = self._memory()
        return bool(memory.get("maxmemory")) and memory.get("maxmemory_policy") != "noeviction"

    def is_full(self) -> bool:
        """Whether Redis has reached its maxmemory, as far as it will say."""
        memory = self._memory()
        used = memory.get("used_memory", 0) - memory.get("mem_not_counted_for_evict", 0)
        return 0 < memory.get("maxmemory", 0) <= used

    def close(self) -> None:
        self._drop_line()
        self._redis.close()

    def _memory(self) -> dict[str, Any]:
        try:
            return self._redis.info("memory")
        except redis.RedisError:
            return {}

    def _on_primary(self, call: Callable[[Any], Any]) -> Any:
        """A primary that is demoted keeps its connections open, and the client library would use them for ever."""
        client = self._redis
        with suppress(NotPrimary), explained(self._url):
            return call(client)
        if client is self._redis:
            self.reconnect()
        with explained(self._url):
            return call(self._redis)

    def _drop_line(self) -> None:
        if self._line is not None:
            self._line.disconnect()
            self._line_owner.connection_pool.release(self._line)
            self._line = self._line_owner = None
