"""The round logic alone, on a clock that the test holds."""

import struct

import pytest

from nashflock_coordinator import rounds
from nashflock_coordinator.commit_log import CommitLog, Position
from nashflock_coordinator.rounds import Append, Coordinator, Keep, Send, Term
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Dismissal, Hello, Report, Upward
from nashflock_solver.core.ledger_names import block_entry
from support.toy_run import ToyRecipe


class Table:
    """A coordinator named a, with the tasks that it has given out and the vectors that it has committed."""

    def __init__(self, workers="ab", kept=None, limit=None, dear=False, **plan):
        plan = ToyRecipe(**{"blocks": 2, "width": 1, "rounds": 10**6, "stage_ends": (), **plan})
        term = Term(name=7, own="a", began=0.0, patience=2.0, quorum=len(workers), dear=dear)
        self.logic = Coordinator(plan, term, CommitLog(Position(0, 0)), kept)
        self.now, self.tasks, self.vectors, self.dismissals = 0.0, {}, [], {}
        self.kept = {}
        if limit is not None:
            self.perform(self.logic.set_limit(limit, self.now))
        for name in workers:
            self.join(name)

    def perform(self, actions):
        for action in actions:
            if isinstance(action, Append):
                self.vectors.append([value for (value,) in struct.iter_unpack("<f", action.commit.scalars)])
                self.perform(self.logic.appended(self.now))
            elif isinstance(action, Keep):
                self.kept |= {block: struct.unpack("<f", scalars)[0] for block, scalars in action.blocks.items()}
            elif isinstance(action, Send) and action.message.HasField("task"):
                self.tasks[action.worker] = action.message.task
            elif isinstance(action, Send) and action.message.HasField("dismissal"):
                self.dismissals[action.worker] = action.message.dismissal
                self.tasks.pop(action.worker, None)

    def hello(self, name, **changes):
        fields = {"protocol": PROTOCOL_VERSION, "worker": name, **self.logic.commit_log.tip._asdict(), **changes}
        self.perform(self.logic.hello(Hello(**fields), self.now))

    def join(self, name):
        self.hello(name)
        self.say(name, Report())

    def say(self, name, report):
        self.perform(self.logic.hear(name, Upward(report=report), self.now))

    def answer(self, name, value=1.0, digest="same", seconds=0.01, **changes):
        task = self.tasks.pop(name)
        scalars = struct.pack("<f", value) * task.blocks
        report = Report(**{"task": task.id, "scalars": scalars, "seconds": seconds, **changes})
        report.digest = digest * task.check
        self.say(name, report)
        return report

    def wait(self, seconds):
        self.now += seconds
        self.perform(self.logic.tick(self.now))


def test_a_round_is_committed_in_block_order_whoever_answers_first():
    table = Table()
    table.answer("b", 2)
    assert not table.vectors
    table.answer("a", 1)
    assert table.vectors == [[1, 2]]
    assert {task.round for task in table.tasks.values()} == {1}


def test_stale_duplicate_and_unasked_reports_change_nothing():
    table = Table()
    first = table.answer("b", 2)
    table.say("b", first)
    table.answer("a", 1)
    table.say("b", first)
    table.say("stranger", Report(task=table.tasks["b"].id, scalars=first.scalars))
    table.say("a", Report(task=table.tasks["b"].id, scalars=first.scalars))
    table.answer("a", 3)
    table.answer("b", 4)
    assert (table.vectors, table.dismissals) == ([[1, 2], [3, 4]], {})


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"value": float("nan")}, "not finite"),
        ({"value": float("inf")}, "not finite"),
        ({"scalars": bytes(8)}, "8 bytes"),
        ({"scalars": bytes(3)}, "3 bytes"),
        ({"seconds": float("nan")}, "malformed"),
        ({"digest": ""}, "malformed"),
    ],
)
def test_a_malformed_report_is_never_committed_and_its_block_goes_to_another(fault, reason):
    table = Table()
    table.answer("b", **fault)
    assert reason in table.dismissals["b"].reason
    table.answer("a", 1)
    table.answer("a", 5)
    assert table.vectors == [[1, 5]]


def test_a_silent_workers_block_goes_to_another_but_a_busy_one_stays_a_member():
    table = Table("abc", blocks=3)
    table.answer("a")
    for _ in range(600):
        table.perform(table.logic.hear("b", Upward(), table.now))
        table.wait(1)
        if "a" in table.tasks:
            table.answer("a")
    assert set(table.logic.members) == {"a", "b"}
    assert len(table.vectors) > 500
    assert table.logic.reassigned == 2


def test_the_first_to_deliver_a_block_counts_when_the_game_is_not_repeatable():
    table = Table("abc", blocks=3)
    table.answer("a", 1)
    table.wait(1)
    assert table.tasks["a"].first_block == table.tasks["b"].first_block
    table.answer("a", 2)
    table.answer("b", 9)
    table.answer("c", 3)
    assert table.vectors == [[1, 2, 3]]


def seconds_for_400_rounds(paces, blocks):
    table, ends = Table(paces, blocks=blocks), {}
    while len(table.vectors) < 400:
        for name, task in table.tasks.items():
            ends.setdefault(name, table.now + task.blocks * paces[name])
        name = min(ends, key=ends.get)
        for member in paces:
            table.logic.hear(member, Upward(), table.now)
        if ends[name] > table.now + 0.025:
            table.wait(0.025)
        else:
            table.now = ends.pop(name)
            table.answer(name, seconds=table.tasks[name].blocks * paces[name])
    return table.now


@pytest.mark.parametrize("blocks", [3, 8, 64])
@pytest.mark.parametrize("slow", "ad")
def test_a_worker_ten_times_slower_does_not_hold_up_the_others(slow, blocks):
    alone = seconds_for_400_rounds(dict.fromkeys("abc", 0.02), blocks)
    assert seconds_for_400_rounds(dict.fromkeys("abcd", 0.02) | {slow: 0.2}, blocks) < 1.1 * alone


def test_a_worker_whose_first_tasks_went_on_compiling_soon_gets_its_share():
    table, samples = Table(blocks=8), [5.0, 5.0]
    while len(table.vectors) < 10:
        name = max(table.tasks)
        blocks = table.tasks[name].blocks
        table.answer(name, seconds=samples.pop() if name == "b" and blocks and samples else 0.001 * blocks)
    assert not samples
    assert [task.blocks for task in table.tasks.values()] == [4, 4]


def test_per_worker_gives_each_live_worker_one_block():
    table = Table("abc", per_worker=True)
    for value, name in enumerate("abc"):
        table.answer(name, value)
    table.perform(table.logic.leave("b", "it left", table.now))
    # The round that was under way keeps its three blocks, and the next has two.
    for name in "acaac":
        table.answer(name)
    assert table.vectors == [[0, 1, 2], [1, 1, 1], [1, 1]]


def test_a_replica_outside_the_majority_is_rebuilt_and_its_scalars_are_dropped():
    table = Table("abc", blocks=3)
    table.answer("a", 9, digest="other")
    assert table.logic.verified(table.now) == -1
    table.answer("b", 2)
    table.answer("c", 3)
    assert {name: dismissal.remedy for name, dismissal in table.dismissals.items()} == {"a": Dismissal.REMEDY_REBUILD}
    assert table.logic.verified(table.now + 60) == -1
    table.answer(next(iter(table.tasks)), 1)
    assert table.vectors == [[1, 2, 3]]


def test_two_replicas_that_keep_differing_are_both_rebuilt_and_then_one_sits_out():
    table, history = Table(), []
    for _ in range(3):
        table.wait(0.5)
        table.answer("b", digest="other")
        while not table.dismissals:
            table.answer("a")
        history.append({name: dismissal.remedy for name, dismissal in table.dismissals.items()})
        for name in sorted(table.dismissals):
            table.join(name)
        table.dismissals.clear()
    rebuild, sit_out = Dismissal.REMEDY_REBUILD, Dismissal.REMEDY_SIT_OUT
    assert history == [{"a": rebuild, "b": rebuild}, {"b": rebuild}, {"b": sit_out}]


def test_no_round_is_committed_beyond_the_limit_until_it_is_raised():
    table = Table()
    table.perform(table.logic.set_limit(0, table.now))
    table.answer("a")
    table.answer("b")
    assert (table.vectors, table.logic.verified(table.now)) == ([], 0)
    table.perform(table.logic.set_limit(1, table.now))
    table.answer("a")
    table.answer("b")
    assert len(table.vectors) == 1
    assert {task.blocks for task in table.tasks.values()} == {0}


@pytest.mark.parametrize(("dear", "kept"), [(True, {0: 5, 1: 6}), (False, {})])
def test_a_halt_keeps_a_black_boxs_blocks_and_waits_for_those_in_flight(dear, kept):
    table = Table(dear=dear)
    table.answer("a", 5)
    table.perform(table.logic.set_limit(0, table.now))
    assert table.logic.awaits_paid_blocks == dear
    table.answer("b", 6)
    assert (table.kept, table.vectors, table.logic.awaits_paid_blocks) == (kept, [], False)


def test_a_halt_neither_keeps_a_wrong_replicas_blocks_nor_waits_for_a_worker_that_left():
    table = Table("abcd", blocks=4, dear=True)
    table.perform(table.logic.set_limit(0, table.now))
    table.answer("a", 5)
    table.answer("b", 6)
    table.answer("c", 7, digest="other")
    assert table.logic.awaits_paid_blocks
    table.perform(table.logic.leave("d", "its connection closed", table.now))
    assert (table.kept, table.logic.awaits_paid_blocks) == ({0: 5, 1: 6}, False)


@pytest.mark.parametrize(
    ("hello", "remedy", "reason"),
    [
        ({"protocol": PROTOCOL_VERSION + 1}, Dismissal.REMEDY_SIT_OUT, f"speaks protocol {PROTOCOL_VERSION + 1}"),
        ({"worker": "c\nINFO forged"}, Dismissal.REMEDY_SIT_OUT, "name"),
        ({"round": 5}, Dismissal.REMEDY_CATCH_UP, "rounds"),
        ({"term": 99}, Dismissal.REMEDY_CATCH_UP, "rounds"),
    ],
)
def test_a_worker_that_does_not_fit_is_told_why(hello, remedy, reason):
    table = Table()
    table.hello("c", **hello)
    (dismissal,) = table.dismissals.values()
    assert (dismissal.remedy, set(table.logic.members)) == (remedy, {"a", "b"})
    assert reason in dismissal.reason


def test_a_worker_beyond_the_limit_sits_out(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_WORKERS", 2)
    table = Table()
    table.hello("c")
    assert "limit" in table.dismissals["c"].reason


def test_a_round_whose_blocks_were_all_kept_is_committed_after_a_wait_at_the_limit():
    table = Table("a", kept={0: [block_entry(block, struct.pack("<f", 5 + block)) for block in range(2)]}, limit=0)
    table.answer("a")
    table.perform(table.logic.set_limit(10, table.now))
    assert table.tasks["a"].blocks == 0
    table.answer("a")
    assert table.vectors == [[5, 6]]
