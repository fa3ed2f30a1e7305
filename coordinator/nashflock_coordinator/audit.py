"""Comparing the replicas' digests."""

from collections import Counter
from dataclasses import dataclass, field

# Checked rounds for which late digests are still compared.
REMEMBERED = 64
# How long the coordinator's own digest waits for a second one before it is taken as right.
PATIENCE_SECONDS = 1.0


@dataclass
class _Poll:
    digests: dict[str, str] = field(default_factory=dict)
    disputed: bool = False
    own_vote_time: float = 0.0


class Audit:
    def __init__(self, own: str) -> None:
        self._own = own
        self._polls: dict[int, _Poll] = {}
        self.strikes: Counter[str] = Counter()

    def open(self, round: int) -> None:
        self._polls.setdefault(round, _Poll())
        if len(self._polls) > REMEMBERED:
            del self._polls[next(iter(self._polls))]

    def has_voted(self, round: int, worker: str) -> bool:
        return worker in self._polls[round].digests

    def vote(self, round: int, worker: str, digest: str, now: float) -> None:
        if poll := self._polls.get(round):
            poll.disputed |= digest != next(iter(poll.digests.values()), digest)
            poll.digests[worker] = digest
            if worker == self._own:
                poll.own_vote_time = now

    def outliers(self, round: int) -> list[str]:
        """Those outside the majority. Without one, that is everybody: replaying the log shows who was right.

        If the coordinator's replica has been rebuilt already and they still differ, replaying will not help, and
        its digest stands.
        """
        poll = self._polls.get(round)
        if poll is None or not poll.disputed:
            return []
        commonest, votes = Counter(poll.digests.values()).most_common(1)[0]
        right = commonest if 2 * votes > len(poll.digests) else None
        if right is None and self.strikes[self._own]:
            right = poll.digests.get(self._own)
        return [worker for worker, digest in poll.digests.items() if digest != right]

    def strike(self, worker: str) -> int:
        """Withdraws the worker's digests, and returns how often that has happened."""
        for poll in self._polls.values():
            poll.digests.pop(worker, None)
            poll.disputed = len(set(poll.digests.values())) > 1
        self.strikes[worker] += 1
        return self.strikes[worker]

    def verified(self, now: float, alone: bool) -> int:
        """The latest round at which the coordinator's replica passed a check, or -1."""
        for round, poll in reversed(self._polls.items()):
            seconded = alone or len(poll.digests) > 1 or now - poll.own_vote_time > PATIENCE_SECONDS
            if self._own in poll.digests and not poll.disputed and seconded:
                return round
        return -1
