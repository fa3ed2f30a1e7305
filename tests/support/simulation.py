"""Seeded schedules of faults for the real round logic, with the real scripts on a real Redis server.

Simulated are the clock (so also the lease's expiry), the network, and the replica's arithmetic.
"""

import heapq
import itertools
import random
from collections import Counter
from contextlib import closing
from unittest import mock

from nashflock_coordinator import commit_log as commit_log
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.pool import Pool
from nashflock_coordinator.store import RunStore
from nashflock_proto.rounds_pb2 import Upward
from support.simulated_worker import LEASE, SimulatedWorker
from support.toy_run import FIRST_STATE, ToyRecipe, applied, identity, probed

FAULTY_SECONDS = 9.0
RECOVERY_SECONDS = 120.0
FAULTS = (
    "crash",
    "pause",
    "pause_in_commit",
    "cut_from_redis",
    "cut_from_peers",
    "join",
    "redis_restart",
    "redis_loss",
)


def simulate(url, seeds):
    """Raises AssertionError, naming the seed, if a schedule breaks a guarantee. Returns counts of what happened."""
    tally = Counter()
    # A small window makes a run of 40 rounds trim its log and outrun its journals.
    with (
        mock.patch.object(commit_log, "WINDOW_ROUNDS", 8),
        Client(url) as client,
        closing(Pool(url, "default")) as pool,
    ):
        for seed in seeds:
            try:
                World(seed, client, pool, tally).run()
            except Exception as error:
                raise AssertionError(f"seed {seed}: {error!r}") from error
    return tally


class World:
    def __init__(self, seed, client, pool, tally):
        self.random, self.tally, self.pool = random.Random(seed), tally, pool
        self.plan = ToyRecipe(blocks=self.random.choice([1, 4, 7]), per_worker=self.random.random() < 0.25)
        self.repeatable = self.random.random() < 0.4
        # A black box, whose blocks are kept as they come.
        self.dear = seed % 2
        self.now = self.lease_expiry = self.redis_back = 0.0
        self.events, self.order = [], itertools.count()
        self.log, self.ever_logged = {}, set()
        pool.command("FLUSHALL")
        client.submit(self.plan.spec(), "toy")
        pool.beat(identity("starter"), 1)
        self.store = RunStore(pool, "toy", pool.header("toy").attempt)
        self.workers = {}
        for _ in range(self.random.randint(1, 4)):
            self.join(None)
        for _ in range(self.random.randint(2, 8)):
            self.later(
                (FAULTY_SECONDS - 4) * self.random.random() ** 1.5, None, self.strike, self.random.choice(FAULTS)
            )

    @property
    def calm(self):
        return self.now > FAULTY_SECONDS

    def run(self):
        checked = FAULTY_SECONDS
        while True:
            self.now, order, worker, action, arguments = heapq.heappop(self.events)
            if worker and worker.paused_until > self.now:
                heapq.heappush(self.events, (worker.paused_until, order, worker, action, arguments))
            elif worker is None or worker.alive:
                action(*arguments)
            if self.now > checked:
                checked += 0.5
                if self.finished():
                    return self.check_result()
                assert self.now < FAULTY_SECONDS + RECOVERY_SECONDS, "no progress after the faults ended"

    def later(self, seconds, worker, action, *arguments):
        heapq.heappush(self.events, (self.now + seconds, next(self.order), worker, action, arguments))

    def delay(self):
        return self.random.uniform(0, 3) if self.chance(0.004) else self.random.uniform(0.001, 0.005)

    def chance(self, probability):
        return not self.calm and self.random.random() < probability

    def send(self, stream, receiver, action, *arguments):
        arrival = self.now
        if stream.worker is not stream.leader:
            healed = max(stream.worker.cut_from_peers, stream.leader.cut_from_peers)
            stream.broken |= healed > self.now and self.random.random() < 0.3
            arrival = max(self.now, healed) + self.delay()
        if not stream.broken:
            arrival = stream.last_arrival[receiver] = max(arrival, stream.last_arrival[receiver], receiver.paused_until)
            opens = isinstance(arguments[-1], Upward) and arguments[-1].HasField("hello")
            for _ in range(1 + (self.chance(0.03) and not opens)):
                heapq.heappush(self.events, (arrival, next(self.order), receiver, action, arguments))

    def redis(self, worker, operation, then, failed):
        """The request may be delayed, repeated or lost, and so may its answer. A paused worker has yet to send it."""

        def execute():
            if max(worker.cut_from_redis, self.redis_back) > self.now:
                return self.later(self.random.choice([0.01, 3.0]), worker, failed)
            if self.lease_expiry and self.now > self.lease_expiry:
                self.pool.command("DEL", f"{self.store.key}:lease")
                self.lease_expiry = 0.0
            try:
                result = operation()
                if self.chance(0.02):
                    result = operation()
            except ClusterError as error:
                self.tally[type(error).__name__] += 1
                return self.later(self.delay(), worker, failed)
            self.later(self.delay(), worker, *((failed,) if self.chance(0.005) else (then, result)))

        self.later(self.delay(), worker, execute)

    def acquire(self, worker, term, last_epoch):
        if lease := self.store.acquire(worker, term, 3600, False, last_epoch):
            self.tally["elections"] += 1
            self.lease_expiry = self.now + LEASE
            append = lease.append
            lease.append = lambda commit: (append(commit), self.logged(commit))
        return lease

    def renew(self, lease, appended, saved):
        lease.renew(0.0, appended, saved)
        self.lease_expiry = self.now + LEASE

    def logged(self, commit):
        assert self.log.setdefault(commit.round, commit.scalars) == commit.scalars, "two vectors for one round"
        self.ever_logged.add((commit.round, commit.term, commit.scalars))

    def check_was_logged(self, commit):
        assert (commit.round, commit.term, commit.scalars) in self.ever_logged, "a broadcast came before its commit"

    def strike(self, fault):
        living = [worker for worker in self.workers.values() if worker.alive]
        leaders = [worker for worker in living if worker.leadership]
        if living or fault.startswith("redis"):
            self.tally[fault] += 1
            getattr(self, fault)(living and self.random.choice(leaders * 3 + living))

    def join(self, _):
        name = f"w{len(self.workers)}"
        self.workers[name] = SimulatedWorker(self, name)

    def crash(self, worker):
        worker.alive = False
        if worker.stream and self.random.random() < 0.5:
            worker.tell(None)
        self.later(self.random.uniform(0, 4), None, self.join, None)

    def pause(self, worker):
        worker.paused_until = max(worker.paused_until, self.now + self.random.uniform(0.1, 4))

    def pause_in_commit(self, worker):
        worker.pauses_in_commit = True

    def cut_from_redis(self, worker):
        worker.cut_from_redis = self.now + self.random.uniform(0.1, 4)

    def cut_from_peers(self, worker):
        worker.cut_from_peers = self.now + self.random.uniform(0.1, 4)

    def redis_restart(self, _):
        self.redis_back = self.now + self.random.uniform(0.01, 3)

    def redis_loss(self, _):
        keys = self.pool.command("KEYS", "*")
        disk = list(zip(keys, self.pool.transaction(*(("DUMP", key) for key in keys)), strict=True))
        log, expiry = dict(self.log), self.lease_expiry

        def restart():
            self.pool.transaction(("FLUSHALL",), *(("RESTORE", key, 0, value) for key, value in disk if value))
            self.log, self.lease_expiry = dict(log), expiry
            self.redis_restart(None)

        self.later(self.random.uniform(0, 1), None, restart)

    def finished(self):
        living = [worker for worker in self.workers.values() if worker.alive]
        if not all(worker.stream and worker.follower.applied == self.plan.rounds for worker in living):
            return False
        header = self.store.header()
        agreed = all(worker.follower.tip == (header.round, header.term) for worker in living)
        return agreed and header.saved == self.plan.rounds

    def check_result(self):
        plan, states = self.plan, [FIRST_STATE]
        assert sorted(self.log) == list(range(plan.rounds))
        for round in range(plan.rounds):
            if self.repeatable:
                blocks = len(self.log[round]) // (4 * plan.width) if plan.per_worker else plan.blocks
                assert self.log[round] == probed(states[-1], range(blocks), plan.width), "not the undisturbed run"
            states.append(applied(states[-1], self.log[round]))
        assert {worker.replica.state for worker in self.workers.values() if worker.alive} == {states[-1]}
        stored = [self.pool.command("GET", f"{self.store.key}:state:{round}") for round in plan.milestones]
        assert stored == [states[round] for round in plan.milestones], "a milestone is missing or wrong"
