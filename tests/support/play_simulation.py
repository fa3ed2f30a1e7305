"""Seeded schedules of faults for the road of a driver's plays, with the real scripts on a real Redis server.

The driver, the play log, the coordinator and the executors are the product's. Simulated are the clock and the network.
"""

import hashlib
import heapq
import itertools
import random
from collections import Counter
from contextlib import closing, suppress

import numpy as np

import nashflock as nf
from nashflock.methods import Candidate, SequentialStage
from nashflock_coordinator import scripts
from nashflock_coordinator.client import Client
from nashflock_coordinator.commit_log import CommitLog, Position
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.play_queue import OpenQuestion
from nashflock_coordinator.pool import Pool
from nashflock_coordinator.rounds import Coordinator, LogPlays, Send, Term
from nashflock_coordinator.store import RunStore, Snapshot
from nashflock_games.reference import GameRef
from nashflock_games.running.entries import Entry
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tolerance
from nashflock_games.running.pace import Pace
from nashflock_games.running.play_log import PlayLog
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Hello, Played, Report, Upward
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import FirstCheck, RunSpec
from nashflock_solver.driver import drive
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.storage.records import Milestone
from nashflock_worker.cluster_run import as_message
from nashflock_worker.jobs import as_plays
from support.toy_run import identity

PLAY_FAULTS = ("crash", "crash_coordinator", "crash_after_a_write", "pause", "hang", "join", "stop", "redis_loss")
PLAY_SECONDS, LEASE = 0.01, 2.0
# The most plays that a worker has in flight, at that pace.
TASK = 5


def simulate_plays(url, seeds):
    """Raises AssertionError, naming the seed, if a schedule breaks a guarantee. Returns counts of what happened."""
    tally = Counter()
    with Client(url) as client, closing(Pool(url, "default")) as pool:
        for seed in seeds:
            try:
                World(seed, client, pool, tally).run()
            except Exception as error:
                raise AssertionError(f"seed {seed}: {error!r}") from error
    return tally


class Chain(SequentialStage):
    """Each of its calls depends on all that the earlier ones gave. A step makes the same call twice."""

    kind: str = "chain"
    sizes: tuple[int, ...]

    def run(self, setup, start, resumed):
        done, state = resumed[:2] if resumed else (0, {"paid": np.zeros(0)})
        if not resumed:
            yield Candidate(0, state)
        for round, size in list(enumerate(self.sizes, 1))[done:]:
            rng = np.random.default_rng(list(hashlib.sha256(state["paid"]).digest()))
            states = setup.simulator.take(setup.simulator.deal(rng, 4), rng.integers(4, size=size))
            actions = [rng.random((size, 1))]
            paid = [setup.simulator.payoffs(states, actions).ravel() for _ in range(2)]
            yield Candidate(round, state := {"paid": np.concatenate([state["paid"], *paid])})

    def verdict(self, arrays):
        figures = dict.fromkeys(("nashconv", "low", "high"), 1 / len(arrays["paid"]))
        found = Evaluation(**figures, players=(), method="search", description="", payoffs_used=0)
        return Verdict(evaluation=found, settled=False)

    def sampler(self, scales, arrays):
        raise NotImplementedError


class Ended(Exception):
    """The coordinator's term."""


class Worker:
    def __init__(self, world, name):
        self.name, self.alive, self.paused_until = name, True, 0.0
        self.executor = Executor(world.game, Tolerance(), Pace())


class World:
    """Also the driver's `Run`. Time passes while the driver waits for plays."""

    seconds = 0.0

    def __init__(self, seed, client, pool, tally):
        self.random, self.client, self.pool, self.tally = random.Random(seed), client, pool, tally
        self.noisy, self.made, self.excused, self.lost_writes = self.random.random() < 0.4, [], 0, False
        self.game = nf.BlackBoxGame([nf.Box(0, 1)], self.payoffs, lambda rng: {rng.random()})
        sizes = tuple(self.random.choice([1, 3, 20, 40]) for _ in range(4))
        plan = RunPlan.blank(0, True).model_copy(
            update={"stages": (Chain(name="chain", iterations=4, sizes=sizes),), "milestones": (1, 3, 4)}
        )
        check = FirstCheck(plays=0, seconds_per_play=PLAY_SECONDS)
        self.spec = RunSpec(game=GameRef(name="toy"), settings=Settings(), plan=plan, check=check)
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.coordinator, self.stopping, self.crashes_after_a_write = None, False, False
        self.everyone = [Worker(self, f"w{index}") for index in range(self.random.randint(1, 4))]
        for _ in range(self.random.randint(1, 5)):
            self.later(self.random.uniform(0, 0.4), self.strike, self.random.choice(PLAY_FAULTS))
        self.later(0, self.tick)
        pool.command("FLUSHALL")
        client.submit(self.spec, "toy")

    def payoffs(self, state, actions):
        self.made.append(min(state) + actions[0].item() + self.noisy * self.random.random())
        return self.made[-1:]

    def run(self):
        result = None
        while result is None:
            with suppress(Ended, ClusterError):
                result = self.term()
        for worker in self.everyone:
            worker.executor.close()
        paid, needed = self.paid.tolist(), 2 * sum(self.spec.plan.stages[0].sizes)
        assert self.pool.header("toy").payoffs == len(paid) == needed
        assert [milestone.review.round for milestone in self.client.history("toy")] == [1, 3, 4]
        assert self.lost_writes or len(self.made) <= needed + self.excused, "a play was paid for twice"
        assert set(paid) <= set(self.made)
        assert not self.noisy or len(set(paid)) == needed, "one answer served for two calls"
        assert self.noisy or paid == self.undisturbed(), "not the undisturbed run"

    def undisturbed(self):
        *_, last = LeadingStage(self.game, self.spec.plan).checkpoints()
        return last.arrays["paid"].tolist()

    def term(self):
        self.pool.beat(identity("leader"), 3600)
        self.pool.command("DEL", self.pool.key("run", "toy", "lease"))
        store = RunStore(self.pool, "toy", (header := self.pool.header("toy")).attempt)
        self.lease = store.acquire(identity("leader"), self.random.getrandbits(63) + 1, 3600, False, 0)
        history, self.checkpoint, ledgers = store.for_driver(replicated=False)
        self.saved, self.reviews = header.saved, [milestone.review for milestone in history]
        term = Term(self.lease.term, "leader", self.now, LEASE, dear=True)
        self.coordinator = Coordinator(RunPlan.blank(0, True), term, CommitLog(Position(0, 0)))
        for worker in self.everyone:
            self.connect(worker)
        with Executor(self.game, Tolerance(), self.spec.pace) as executor:
            result = drive(self, PlayLog(executor, ledgers.values(), self.lease.log_plays, self.play), ledgers)
        self.lease.finish(*result, 0.0)
        return result

    @property
    def workers(self):
        return self.coordinator.ready_workers

    def enter(self, phase):
        pass

    def resume(self):
        return False, self.checkpoint

    def save(self, checkpoint, strategy):
        place = Position(checkpoint.round, self.lease.term), checkpoint.digest, checkpoint.payoffs_used
        snapshot = Snapshot(*place, checkpoint.to_bytes(), b"strategy" * bool(strategy))
        self.lease.save(snapshot, self.saved, 0.0, sequential=True)
        self.saved, self.paid = checkpoint.round, checkpoint.arrays["paid"]
        self.written()

    def milestones(self):
        return iter(())

    def meanwhile(self, review):
        return review()

    def record(self, review, strategy, goes_on):
        self.lease.record_review(Milestone(seconds=0, review=review), goes_on)
        self.reviews += [review] * (review not in self.reviews)
        self.written()

    def written(self):
        if self.crashes_after_a_write and self.random.random() < 0.5:
            self.crashes_after_a_write = False
            raise Ended

    def play(self, question):
        asked, coordinator = OpenQuestion(as_message(question)), self.coordinator
        self.perform(coordinator.ask(asked, self.now))
        while not asked.settled:
            if self.stopping and not coordinator.awaits_paid_blocks:
                self.stopping = False
                self.lease.store.stop("stopped", at_once=True)
                self.pool.script(scripts.RESUME, self.lease.store.key, str(self.now))
                raise Ended
            self.now, _, action, arguments = heapq.heappop(self.events)
            assert self.now < 600, "no progress"
            action(*arguments)
        coordinator.ask(None, self.now)
        return [*map(Entry.from_bytes, asked.entries)], asked.seconds

    def later(self, seconds, action, *arguments):
        heapq.heappush(self.events, (self.now + seconds, next(self.order), action, arguments))

    def perform(self, actions):
        for action in actions:
            if isinstance(action, LogPlays):
                self.lease.log_plays(*action)
            elif isinstance(action, Send) and action.message.plays.records:
                worker = next(worker for worker in self.everyone if worker.name == action.worker)
                self.later(self.random.uniform(0.001, 0.004), self.work, worker, self.coordinator, action.message.plays)

    def work(self, worker, coordinator, task):
        if worker.alive:
            scores = worker.executor.carry_out(as_plays(task))
            seconds = PLAY_SECONDS * len(scores.values)
            played = Played(task=task.task, entry=Entry.of(scores, range(0)).to_bytes(), seconds=seconds)
            self.later(seconds, self.tell, worker, coordinator, Upward(played=played))

    def tell(self, worker, coordinator, message):
        if worker.paused_until > self.now:
            self.later(worker.paused_until - self.now, self.tell, worker, coordinator, message)
        elif worker.alive and coordinator is self.coordinator:
            for _ in range(1 + (self.random.random() < 0.05)):
                self.perform(coordinator.hear(worker.name, message, self.now))

    def connect(self, worker):
        if worker.alive:
            self.coordinator.hello(Hello(protocol=PROTOCOL_VERSION, worker=worker.name, only_plays=True), self.now)
            self.later(0.01, self.tell, worker, self.coordinator, Upward(report=Report()))

    def tick(self):
        """A worker whose game hangs still has a heartbeat."""
        self.later(0.25, self.tick)
        for worker in self.everyone:
            if worker.alive:
                self.coordinator.hear(worker.name, Upward(), self.now)
        self.perform(self.coordinator.tick(self.now))

    def strike(self, fault):
        if living := [worker for worker in self.everyone if worker.alive]:
            self.tally[fault] += 1
            getattr(self, fault)(self.random.choice(living))

    def join(self, _):
        self.everyone.append(Worker(self, f"w{len(self.everyone)}"))
        self.connect(self.everyone[-1])

    def crash(self, worker):
        worker.alive = False
        self.excused += TASK
        if self.random.random() < 0.5:
            self.perform(self.coordinator.leave(worker.name, "it hung up", self.now))
        self.later(self.random.uniform(0, 3), self.join, None)

    def crash_coordinator(self, _):
        self.excused += TASK * sum(worker.alive for worker in self.everyone)
        raise Ended

    def crash_after_a_write(self, _):
        self.crashes_after_a_write = True

    def pause(self, worker):
        """Too short for anyone to lose patience."""
        worker.paused_until = max(worker.paused_until, self.now + self.random.uniform(0, 2))

    def hang(self, worker):
        worker.paused_until = self.now + 60
        self.excused += TASK

    def stop(self, _):
        """It waits for the plays in flight, so none is excused."""
        self.stopping = self.coordinator.plays.halted = True

    def redis_loss(self, worker):
        for stream in self.pool.command("KEYS", "*:ledger:*"):
            newest = self.pool.command("XREVRANGE", stream, "+", "-", "COUNT", 3)
            self.lost_writes |= bool(newest and self.pool.command("XDEL", stream, *(entry[0] for entry in newest)))
        self.crash_coordinator(worker)
