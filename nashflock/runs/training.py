"""The replicated rounds of a run in this process, which has one replica."""

import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from nashflock.runs.journal import Journal
from nashflock_games.playing.cores import usable_threads
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tally
from nashflock_solver.core.forecast import phase_of_round
from nashflock_solver.core.ledger_names import block_entry, blocks_ledger, kept_blocks
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.stopping import due_milestones, empty_rounds, may_stop
from nashflock_solver.core.time_limit import DEAR_SECONDS, TimeLimit
from nashflock_solver.driver import Reached

if TYPE_CHECKING:
    from nashflock_coordinator.metrics import Metrics

# Rounds run in bursts of about this long. Between bursts the run shows progress and can be stopped.
_BURST_SECONDS = 0.1
_CHECKPOINT_SECONDS = 5.0
# The most time that goes to checkpoints, however large they are.
_CHECKPOINT_SHARE = 0.02


class Training:
    def __init__(
        self,
        journal: Journal,
        executor: Executor,
        replica: Replica,
        metrics: "Metrics | None",
        publish: Callable[[], None],
    ) -> None:
        self.replica = replica
        self._journal, self._executor, self._metrics, self._publish = journal, executor, metrics, publish
        self._spec = journal.spec
        self._time_limit = TimeLimit(journal.spec)
        self._kept = set(journal.folder.ledgers.names())
        self._burst = 1
        self._note_reviews()
        self._saved_round = replica.round
        self._next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS

    def milestones(self) -> Iterator[Reached]:
        replica, offered = self.replica, None
        while True:
            self._publish()
            out_of_time = self._out_of_time
            if out_of_time or (replica.round in self._due and replica.round != offered):
                self.checkpoint()
                yield Reached(offered := replica.round, replica.payoffs_used, replica.strategy(), out_of_time)
                self._note_reviews()
            else:
                self._advance()
                if time.monotonic() >= self._next_checkpoint:
                    self.checkpoint()

    def can_go_on(self) -> bool:
        """Whether a spare core could train on from this milestone, whatever its review finds."""
        spec, round = self._spec, self.replica.round
        if usable_threads() == 1 or spec.plan.scales.black_box or spec.settings.time_limit or round in spec.plan.trials:
            return False
        strategy = self.replica.strategy()
        return round < self._due[-1] and not (strategy.ends_stage or strategy.verdict or may_stop(spec, round))

    def go_on(self, until: Callable[[], bool]) -> None:
        """As far as the next milestone. It makes no checkpoint, so the folder keeps that of the review under way."""
        self._advance()
        while not until() and self.replica.round not in self._due:
            self._publish()
            self._advance()
        if not until():
            self._journal.tick("evaluating")

    def checkpoint(self) -> None:
        started = time.monotonic()
        if self.replica.round != self._saved_round:
            self._journal.folder.write_checkpoint(self.replica.round, self.replica.snapshot())
            self._saved_round = self.replica.round
        self._journal.drop_spent_ledgers()
        now = time.monotonic()
        self._next_checkpoint = now + max(_CHECKPOINT_SECONDS, (now - started) / _CHECKPOINT_SHARE)

    @property
    def _out_of_time(self) -> bool:
        return self._time_limit.ends_training(self._journal.seconds, self.replica.round)

    def _note_reviews(self) -> None:
        self._due = due_milestones(self._spec, self._journal.reviews)
        self._empty = empty_rounds(self._spec, self._journal.reviews)

    def _advance(self) -> None:
        journal, replica, plan = self._journal, self.replica, self._spec.plan
        if empty := next((rounds for rounds in self._empty if replica.round in rounds), None):
            replica.apply(np.empty(0))
            return replica.advance(empty.stop - replica.round)
        if replica.round in (0, *plan.stage_ends):
            journal.tick("compiling")
            replica.warm_up()
            self._burst = 1
        journal.tick(phase_of_round(plan, replica.round))
        next_milestone = plan.milestones[bisect_right(plan.milestones, replica.round)]
        rounds = min(self._burst, next_milestone - replica.round)
        started = time.monotonic()
        before = replica.payoffs_used
        if self._is_dear():
            self._advance_by_blocks()
            rounds = 1
        else:
            replica.advance(rounds)
        per_round = max(time.monotonic() - started, 1e-6) / rounds
        self._burst = max(1, min(8 * self._burst, int(_BURST_SECONDS / per_round)))
        if self._metrics is not None:
            self._metrics.played(Tally((replica.payoffs_used - before) * (not plan.scales.black_box)))
            self._metrics.timed("playing", per_round)
            self._metrics.gradient_norms(replica.gradient_norms())

    def _is_dear(self) -> bool:
        """Whether the next round's plays are worth keeping as they are made."""
        if not self._spec.plan.scales.black_box or self.replica.next_round_is_empty:
            return False
        return (self._executor.seconds_per_play or 0) >= DEAR_SECONDS or blocks_ledger(self.replica.round) in self._kept

    def _advance_by_blocks(self) -> None:
        """Leaves the round unfinished if time runs out."""
        replica, plan, files = self.replica, self._spec.plan, self._journal.folder.ledgers
        (blocks, width), ledger = plan.shape(replica.round), blocks_ledger(replica.round)
        kept = kept_blocks(files.read(ledger), 4 * width)
        rows = []
        for block in range(min(blocks, replica.blocks)):
            if block not in kept:
                if block and self._out_of_time:
                    return
                kept[block] = replica.probe(block, 1).astype("<f4").tobytes()
                files.append(ledger, [block_entry(block, kept[block])])
            rows.append(np.frombuffer(kept[block], "<f4"))
        replica.apply(np.array(rows))
