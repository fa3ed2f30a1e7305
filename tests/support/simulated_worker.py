"""A worker on a simulated clock and network. Its decisions are the product's; only the waiting is made here."""

from nashflock_coordinator.commit_log import Position
from nashflock_coordinator.rounds import Append, Coordinator, Keep, Send, Term
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Dismissal, Downward, Hello, Upward
from nashflock_worker.checkpoint_scheduler import CheckpointScheduler, take_over
from nashflock_worker.follower import Follower
from support.toy_run import ToyReplica, identity

LEASE = 2.0
BEAT = 0.5


class Stream:
    """Ordered in each direction, as a connection is. Once a message has been lost, so are all that follow."""

    def __init__(self, worker, leader, lease, now):
        self.worker, self.leader, self.lease, self.heard = worker, leader, lease, now
        self.broken = False
        self.last_arrival = {worker: now, leader: now}


class SimulatedOffice:
    def __init__(self, node, lease, header, commit_log):
        self.node, self.world, self.lease = node, node.world, lease
        term = Term(lease.term, node.name, self.world.now, LEASE, dear=self.world.dear)
        kept = self.world.store.kept_blocks(commit_log.tip.round)
        self.world.tally["rounds taken over half done"] += commit_log.tip.round in kept
        self.coordinator = Coordinator(self.world.plan, term, commit_log, kept)
        self.scheduler = CheckpointScheduler(self.coordinator, node.follower, header.saved, self.world.now)
        self.streams, self.saving = {}, False

    def write(self, operation, then=lambda _: None):
        self.world.redis(self.node, operation, lambda result: self.node.leadership is self and then(result), self.end)

    def end(self):
        if self.node.leadership is self:
            self.node.leadership = None
            self.node.follower.end_term()
            for stream in self.streams.values():
                self.world.send(stream, stream.worker, stream.worker.hang_up, stream)

    def perform(self, actions):
        for action in actions:
            if isinstance(action, Append):
                if self.node.pauses_in_commit and not self.world.calm:
                    self.node.pauses_in_commit = False
                    self.world.pause(self.node)
                self.write(
                    lambda commit=action.commit: self.lease.append(commit),
                    lambda _: self.perform(self.coordinator.appended(self.world.now)),
                )
            elif isinstance(action, Keep):
                self.write(lambda keep=action: self.lease.keep(*keep))
            elif isinstance(action, Send) and (stream := self.streams.get(action.worker)):
                self.world.send(stream, stream.worker, stream.worker.receive, stream, action.message)
                if action.message.HasField("dismissal"):
                    del self.streams[action.worker]

    def beat(self):
        now, appended, saved = self.world.now, self.coordinator.commit_log.tip.round, self.scheduler.saved
        self.write(lambda: self.world.renew(self.lease, appended, saved))
        self.perform(self.coordinator.set_limit(self.scheduler.limit, now) + self.coordinator.tick(now))
        self.perform([Send(name, Downward()) for name in self.streams])
        self.save()

    def save(self):
        if not self.saving and (snapshot := self.scheduler.next_snapshot(self.world.now)):
            self.saving = True
            self.write(lambda: self.lease.save(snapshot, self.scheduler.saved, 0.0), lambda _: self.stored(snapshot))
        self.node.pump()

    def stored(self, snapshot):
        self.saving = False
        self.scheduler.stored(snapshot, self.world.now)
        self.save()


class SimulatedWorker:
    def __init__(self, world, name):
        self.world, self.name = world, name
        self.follower, self.replica = Follower(world.plan), ToyReplica(world.plan)
        self.pace = world.random.choice([0.02, 0.02, 0.03, 0.2])
        self.alive, self.paused_until, self.cut_from_redis, self.cut_from_peers = True, 0.0, 0.0, 0.0
        self.pauses_in_commit = False
        self.leadership = self.stream = None
        self.behind, self.epoch = True, 0
        world.later(0, self, self.seek)
        world.later(BEAT * world.random.random(), self, self.beat)

    def ask(self, operation, then):
        self.world.redis(self, operation, then, lambda: self.world.later(0.3, self, self.seek))

    def seek(self):
        follower, tip = self.follower, self.follower.tip
        if not (self.behind or tip is None):
            return self.connect(self, None) if self.leadership else self.ask(self.world.store.header, self.look)
        if not follower.has_room:
            return self.world.later(0.05, self, self.seek)
        self.ask(lambda: self.world.store.read(tip, follower.page_rounds), lambda page: self.absorb(tip, page))

    def absorb(self, tip, page):
        if self.follower.tip == tip:
            self.follower.absorb(page)
            self.pump()
            self.behind = len(page.commits) == self.follower.page_rounds or not self.follower.has_room
        self.seek()

    def look(self, header):
        self.epoch = max(self.epoch, header.epoch)
        if header.lease is not None and header.coordinator != self.name:
            return self.connect(self.world.workers[header.coordinator], header.lease)
        self.behind = self.follower.tip is None or self.follower.tip.round < header.round
        if self.behind:
            return self.seek()
        term = self.world.random.getrandbits(63) + 1
        self.ask(lambda: self.world.acquire(identity(self.name), term, self.epoch), self.elected)

    def elected(self, lease):
        def mend():
            header = self.world.store.header()
            return header, take_over(lease, self.follower, Position(header.round, header.term), header.saved)

        def begin(found):
            self.leadership = SimulatedOffice(self, lease, *found)
            self.seek()

        return self.ask(mend, begin) if lease else self.seek()

    def connect(self, leader, lease):
        self.stream = Stream(self, leader, lease, self.world.now)
        self.follower.begin_stream()
        self.tell(Upward(hello=Hello(protocol=PROTOCOL_VERSION, worker=self.name, **self.follower.tip._asdict())))

    def tell(self, message):
        self.world.send(self.stream, self.stream.leader, self.stream.leader.hear, self.stream, message)

    def hear(self, stream, message):
        """The coordinator's end. No message means that the stream has closed."""
        leadership, name, now = self.leadership, stream.worker.name, self.world.now
        if message and message.HasField("hello"):
            if leadership is None:
                return self.world.send(stream, stream.worker, stream.worker.hang_up, stream)
            leadership.streams[name] = stream
            leadership.perform(leadership.coordinator.hello(message.hello, now))
        elif leadership and leadership.streams.get(name) is stream:
            if message is None:
                del leadership.streams[name]
            logic = leadership.coordinator
            leadership.perform(
                logic.leave(name, "it hung up", now) if message is None else logic.hear(name, message, now)
            )

    def receive(self, stream, message):
        if stream is not self.stream:
            return
        stream.heard = self.world.now
        if message.HasField("dismissal"):
            remedy = message.dismissal.remedy
            assert remedy in (Dismissal.REMEDY_REJOIN, Dismissal.REMEDY_CATCH_UP), message.dismissal.reason
            return self.hang_up(stream, behind=remedy == Dismissal.REMEDY_CATCH_UP)
        if message.HasField("commit"):
            self.world.check_was_logged(message.commit)
        if not self.follower.receive(message):
            self.hang_up(stream, behind=True)
        self.pump()

    def hang_up(self, stream, behind=False):
        if stream is self.stream:
            self.tell(None)
            self.stream, self.behind = None, behind
            self.world.later(0.1, self, self.seek)

    def pump(self):
        if self.stream and (report := self.follower.take_report()) is not None:
            self.tell(Upward(report=report))
        if (step := self.follower.next_step()) is not None:
            random = self.world.random
            playing = step.blocks * self.pace * random.choices([1, 30], [50, not self.world.calm])[0]
            result = self.replica.step(step, playing, 0.0 if self.world.repeatable else random.random())
            self.world.later(playing + 0.001 + 0.4 * step.HasField("restore"), self, self.stepped, result)

    def stepped(self, result):
        self.follower.stepped(result)
        self.pump()

    def beat(self):
        self.world.later(BEAT, self, self.beat)
        if self.leadership:
            self.leadership.beat()
        if (stream := self.stream) and self.world.now - stream.heard > LEASE:
            self.hang_up(stream)
        elif stream:
            self.tell(Upward())
            if not self.leadership:
                self.world.redis(self, self.world.store.header, lambda header: self.observe(stream, header), list)

    def observe(self, stream, header):
        if not self.leadership:
            self.follower.forget_saved(header.saved)
            if stream.lease != header.lease:
                self.hang_up(stream)
