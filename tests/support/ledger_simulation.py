"""Seeded schedules of faults for the sharing of an errand's plays, with the real ledger and scripts on a real Redis.

The errand stands for calibration or an evaluation: each of its calls depends on all that the earlier ones gave.
"""

import hashlib
import heapq
import itertools
import random
from collections import Counter
from contextlib import closing

import numpy as np

from nashflock_coordinator import scripts
from nashflock_coordinator.client import Client
from nashflock_coordinator.ledgers import START, Ledgers
from nashflock_coordinator.pool import Pool
from nashflock_coordinator.store import RunStore
from nashflock_games.running.entries import Entry
from nashflock_games.running.ledger import Ledger, News, Play
from support.toy_run import ToyRecipe, identity

LEDGER_FAULTS = ("crash", "pause", "hang", "join", "resume", "redis_loss")
PLAY_SECONDS, LEASE = 0.01, 2.0
# The most plays that a worker has in flight, at that pace.
CLAIM = 5


def simulate_ledgers(url, seeds):
    tally = Counter()
    with Client(url) as client, closing(Pool(url, "default")) as pool:
        for seed in seeds:
            try:
                LedgerWorld(seed, client, pool, tally).run()
            except Exception as error:
                raise AssertionError(f"seed {seed}: {error!r}") from error
    return tally


def errand(sizes, ledger):
    key = "first"
    for size in sizes:
        values = np.zeros(size)
        for entry in reversed((yield from ledger.answer(key, size, lambda: PLAY_SECONDS))):
            values[entry.first : entry.first + entry.count] = entry.values
        key = hashlib.sha256(key.encode() + values.tobytes()).hexdigest()[:8]
    return key


class Sharer:
    def __init__(self, world, name):
        self.name, self.attempt = name, world.pool.header("toy").attempt
        self.steps, self.after = errand(world.sizes, Ledger(name)), START
        self.alive, self.paused_until = True, 0.0


class LedgerWorld:
    def __init__(self, seed, client, pool, tally):
        self.random, self.pool, self.tally = random.Random(seed), pool, tally
        self.sizes = [self.random.choice([1, 3, 20, 60]) for _ in range(6)]
        self.noisy, self.lost_writes = self.random.random() < 0.5, False
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.plays, self.excused, self.results, self.sharers = 0, 0, set(), []
        pool.command("FLUSHALL")
        client.submit(ToyRecipe().spec(), "toy")
        self.ledgers = Ledgers(pool, "toy")
        for _ in range(self.random.randint(1, 4)):
            self.join(None)
        for _ in range(self.random.randint(1, 5)):
            self.later(self.random.uniform(0, 0.4), self.strike, self.random.choice(LEDGER_FAULTS))

    def later(self, seconds, action, *arguments):
        heapq.heappush(self.events, (self.now + seconds, next(self.order), action, arguments))

    def run(self):
        while self.events:
            self.now, _, action, arguments = heapq.heappop(self.events)
            assert self.now < 300, "no progress"
            action(*arguments)
        assert self.results, "nobody finished"
        if not (self.noisy and self.lost_writes):
            assert len(self.results) == 1, "the workers disagree"
        if not self.lost_writes:
            assert sum(self.sizes) <= self.plays <= sum(self.sizes) + self.excused, "a play was paid for twice"

    def step(self, sharer, answer):
        if not sharer.alive:
            return None
        if sharer.paused_until > self.now:
            return self.later(sharer.paused_until - self.now, self.step, sharer, answer)
        try:
            step = sharer.steps.send(answer)
        except StopIteration as end:
            sharer.alive = False
            return self.results.add(end.value)
        if not isinstance(step, Play):
            return self.later(0.2 if step.wait else self.random.uniform(0.001, 0.004), self.exchange, sharer, step)
        self.plays += len(step.blocks)
        values = np.array(step.blocks) + self.noisy * self.random.random()
        entry = Entry(first=step.blocks.start, count=len(step.blocks), data=values.astype("<f8").tobytes())
        return self.later(PLAY_SECONDS * len(step.blocks), self.step, sharer, entry)

    def exchange(self, sharer, post):
        if sharer.alive:
            # A request whose answer is lost is sent again.
            for _ in range(1 + (self.random.random() < 0.05)):
                page = self.ledgers.exchange(sharer.attempt, "review-7", sharer.after, post.entry or b"", False)
            sharer.after = page.last
            self.step(sharer, News(page.entries, page.more, page.workers, self.now))

    def strike(self, fault):
        if living := [sharer for sharer in self.sharers if sharer.alive]:
            self.tally[fault] += 1
            getattr(self, fault)(self.random.choice(living))

    def join(self, _):
        self.pool.beat(identity(name := f"w{len(self.sharers)}"), 3600)
        self.sharers.append(Sharer(self, name))
        self.later(0, self.step, self.sharers[-1], None)

    def crash(self, sharer):
        sharer.alive = False
        self.excused += CLAIM
        self.later(LEASE, self.pool.leave, sharer.name)
        self.later(self.random.uniform(0, 3), self.join, None)

    def pause(self, sharer):
        """Too short for anyone to lose patience."""
        sharer.paused_until = max(sharer.paused_until, self.now + self.random.uniform(0, 2))

    def hang(self, sharer):
        sharer.paused_until = self.now + 60
        self.excused += CLAIM

    def resume(self, _):
        for sharer in self.sharers:
            self.excused += CLAIM * sharer.alive
            sharer.alive = False
        RunStore(self.pool, "toy", self.pool.header("toy").attempt).stop("stopped")
        self.pool.script(scripts.RESUME, self.pool.key("run", "toy"), str(self.now), Entry(restart=True).to_bytes())
        self.join(None)

    def redis_loss(self, _):
        stream = self.pool.key("run", "toy", "ledger", "review-7")
        if newest := self.pool.command("XREVRANGE", stream, "+", "-", "COUNT", 3):
            self.pool.command("XDEL", stream, *(entry[0] for entry in newest))
            self.lost_writes = True
