"""The coordinator's handling of the driver's plays, on a clock that the test holds."""

import numpy as np
import pytest

from nashflock_coordinator.commit_log import CommitLog, Position
from nashflock_coordinator.play_queue import OpenQuestion
from nashflock_coordinator.rounds import Coordinator, LogPlays, Note, Send, Term
from nashflock_games.running.entries import Entry
from nashflock_proto.compute_pb2 import Question
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Dismissal, Hello, Played, Plays, Report, Upward
from nashflock_solver.core.plan import RunPlan
from support.toy_run import ToyRecipe


class Desk:
    """A coordinator whose rounds have not begun. A play's record is one byte: its number."""

    def __init__(self, workers, missing, seconds=0.009):
        self.logic = Coordinator(RunPlan.blank(0, True), Term(7, "a", 0.0, 1e6), CommitLog(Position(0, 0)))
        self.tasks, self.logged, self.dismissals, self.withdrawn, self.notes = {}, [], {}, [], []
        for name in workers:
            self.join(name, only_plays=True)
        plays = Plays(function="payoffs", batch=1, width=1, records=bytes(range(100)))
        self.asked = OpenQuestion(Question(plays=plays, ledger="round-0", missing=missing, seconds_per_block=seconds))
        self.perform(self.logic.ask(self.asked, 0.0))

    def join(self, name, **hello):
        self.perform(self.logic.hello(Hello(protocol=PROTOCOL_VERSION, worker=name, **hello), 0.0))
        self.perform(self.logic.hear(name, Upward(report=Report()), 0.0))

    def perform(self, actions):
        for action in actions:
            if isinstance(action, LogPlays):
                self.logged += Entry.from_bytes(action.entry).blocks
            elif isinstance(action, Note):
                self.notes.append(action.kind)
            elif isinstance(action, Send) and action.message.HasField("dismissal"):
                self.dismissals[action.worker] = action.message.dismissal.remedy
            elif isinstance(action, Send) and action.message.plays.records:
                self.tasks[action.worker] = action.message.plays
            elif isinstance(action, Send) and action.message.plays.task:
                self.withdrawn.append(action.worker)

    def answer(self, name, now=0.0, **changes):
        task = self.tasks.pop(name)
        entry = Entry(data=np.array(list(task.records), "<f8").tobytes()).to_bytes()
        played = Played(**{"task": task.task, "entry": entry, "seconds": 0.009 * len(task.records)} | changes)
        self.perform(self.logic.hear(name, Upward(played=played), now))


def test_tasks_last_50_ms_shrink_at_the_end_and_skip_what_the_log_has():
    desk, sizes = Desk("ab", missing := [*range(3), *range(10, 30)]), []
    while desk.tasks:
        sizes.append(len(desk.tasks[name := next(iter(desk.tasks))].records))
        desk.answer(name)
    assert sizes == [3, 5, 5, 5, 3, 1, 1]
    assert desk.asked.settled
    assert sorted(desk.logged) == missing


def test_late_plays_go_to_another_worker_and_the_late_one_is_told_once():
    desk = Desk("ab", [0, 1])
    desk.answer("a")
    desk.perform(desk.logic.tick(10.0))
    assert "a" not in desk.tasks
    desk.perform(desk.logic.tick(10.2))
    desk.answer("a", 10.2)
    for now in (10.3, 10.4):
        desk.perform(desk.logic.tick(now))
    desk.answer("b", 11.0)
    assert (desk.logged, desk.withdrawn, len(desk.asked.entries)) == ([0, 1], ["b"], 2)


@pytest.mark.parametrize("fault", [{"entry": b"{"}, {"entry": Entry(data=b"123").to_bytes()}, {"seconds": np.nan}])
def test_malformed_results_are_never_logged_and_their_plays_are_made_again(fault):
    desk = Desk("ab", [0, 1])
    desk.answer("b", **fault)
    desk.answer("a")
    desk.answer("a")
    assert (desk.logged, desk.dismissals) == ([0, 1], {"b": Dismissal.REMEDY_REBUILD})


def test_the_game_s_failure_settles_the_question_and_no_more_plays_are_begun():
    desk = Desk("ab", range(50))
    desk.answer("a", failure="It raised.")
    desk.answer("b")
    assert (desk.asked.settled, desk.asked.failure.failure, desk.tasks) == (True, "It raised.", {})


def test_when_the_rounds_begin_workers_come_back_with_a_replica_and_do_not_join_twice():
    desk = Desk("ab", [])
    desk.perform(desk.logic.begin(ToyRecipe(), CommitLog(Position(0, 0)), {}, 0.0))
    desk.join("c", only_plays=True)
    assert desk.dismissals == dict.fromkeys("abc", Dismissal.REMEDY_BUILD_REPLICA)
    for name in "abc":
        desk.join(name)
    assert (desk.logic.ready_workers, desk.notes) == (3, ["joined"] * 3)
