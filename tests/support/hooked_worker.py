"""A real worker that a test can hold at a round, and strike at an exact point. Its argument is a folder of orders.

gate          the round beyond which no coordinator goes
NAME.fault    {"round", "when": "before" | "after", "signal"}: what it does to itself around that round's commit
NAME.corrupt  while this exists, its replica is given other scalars than the log's, once
NAME.faulty   while this exists, what it names raises: "forecast" or "rounds"
NAME.logs     if it exists at the start, it is kept at the number of commit logs in memory, which Python leaves alone
commits       written here: a line for each commit that Redis took, or refused
"""

import asyncio
import gc
import hashlib
import json
import os
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from nashflock_coordinator.commit_log import CommitLog
from nashflock_coordinator.store import Deposed, Lease
from nashflock_solver.core.forecast import Forecast
from nashflock_worker.checkpoint_scheduler import CheckpointScheduler
from nashflock_worker.config import WorkerConfig
from nashflock_worker.follower import Follower
from nashflock_worker.leader_term import LeaderTerm
from nashflock_worker.main import run_worker


def install(orders, name):
    append, limit, next_step = Lease.append, CheckpointScheduler.limit.fget, Follower.next_step
    save = LeaderTerm.save

    def strike(when, round):
        file = orders / f"{name}.fault"
        if file.exists() and (fault := json.loads(file.read_text()))["when"] == when and round >= fault["round"]:
            file.unlink()
            os.kill(os.getpid(), fault["signal"])

    def record(lease, commit, taken):
        vector = hashlib.sha256(commit.scalars).hexdigest()
        line = {"round": commit.round, "vector": vector, "size": len(commit.scalars), "epoch": lease.epoch}
        with (orders / "commits").open("a") as file:
            file.write(json.dumps({**line, "worker": name, "taken": taken}) + "\n")

    def struck_append(lease, commit):
        strike("before", commit.round)
        try:
            append(lease, commit)
        except Deposed:
            record(lease, commit, taken=False)
            raise
        record(lease, commit, taken=True)
        strike("after", commit.round)

    def corrupted_step(follower):
        step, file = next_step(follower), orders / f"{name}.corrupt"
        if step is not None and step.apply and file.exists():
            file.unlink()
            step.apply[0] = b"\0\0\x80\x3f" * (len(step.apply[0]) // 4)
        return step

    async def gated_save(term, round, *checkpoint):
        while round > int((orders / "gate").read_text()):
            await asyncio.sleep(0.01)
        await save(term, round, *checkpoint)

    def faulty(part, function):
        def call(*arguments):
            with suppress(FileNotFoundError):
                if (orders / f"{name}.faulty").read_text() == part:
                    raise ZeroDivisionError(f"a fault in the {part}")
            return function(*arguments)

        return call

    Forecast._advance = faulty("forecast", Forecast._advance)
    LeaderTerm._steer, LeaderTerm.save = faulty("rounds", LeaderTerm._steer), gated_save
    Lease.append = struck_append
    CheckpointScheduler.limit = property(lambda scheduler: min(limit(scheduler), int((orders / "gate").read_text())))
    Follower.next_step = corrupted_step


def count_logs(file):
    init, changes = CommitLog.__init__, []

    def count(change):
        changes.append(change)
        file.write_text(str(sum(changes)))

    def counted(log, *arguments):
        init(log, *arguments)
        count(1)
        weakref.finalize(log, count, -1).atexit = False

    gc.disable()
    CommitLog.__init__ = counted


if __name__ == "__main__":
    config = WorkerConfig.from_environment()
    install(Path(sys.argv[1]), config.worker_id)
    if (logs := Path(sys.argv[1], f"{config.worker_id}.logs")).exists():
        count_logs(logs)
    sys.exit(run_worker(config))
