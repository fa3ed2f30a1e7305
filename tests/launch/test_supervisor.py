from dataclasses import dataclass, field

import pytest

from nashflock.launch.errors import LaunchError
from nashflock.launch.supervisor import DRAIN_SECONDS, Death, Supervisor
from nashflock.launch.threads import THREAD_VARIABLES, thread_limits, usable_cores

CRASH = Death("exited with status 1", "ImportError: no module named simulator")


@dataclass(eq=False)
class ScriptedWorker:
    slot: int
    death: Death | None
    has_room: bool
    drained: bool = False
    killed: bool = False

    def placed(self):
        return self.has_room

    def poll(self):
        return self.death

    def drain(self):
        self.drained = True

    def kill(self):
        self.killed = True


@dataclass
class ScriptedFleet:
    doomed_slots: tuple = ()
    slots_without_room: tuple = ()
    sizes: list = field(default_factory=list)
    workers: list = field(default_factory=list)

    def resize(self, size):
        self.sizes.append(size)

    def start(self, slot):
        death = CRASH if slot in self.doomed_slots else None
        self.workers.append(ScriptedWorker(slot, death, slot not in self.slots_without_room))
        return self.workers[-1]

    @property
    def serving(self):
        return [worker.slot for worker in self.workers if not (worker.drained or worker.killed)]


def tend_for(supervisor, size, seconds):
    for tenth in range(10 * seconds):
        supervisor.tend(size, tenth / 10)


def test_scaling_keeps_the_oldest_workers_and_reuses_free_slots():
    fleet = ScriptedFleet()
    supervisor = Supervisor(fleet, lambda: 0)
    supervisor.tend(3, 0)
    fleet.workers[0].death = CRASH
    supervisor.tend(3, 1)
    serving = []
    for now, size in enumerate([1, 0, 4], start=2):
        supervisor.tend(size, now)
        serving.append(fleet.serving)
    assert serving == [[2], [], [1, 2, 3, 4]]
    assert fleet.sizes == [3, 1, 0, 4]


def test_a_draining_worker_is_killed_only_after_its_time():
    fleet = ScriptedFleet()
    supervisor = Supervisor(fleet, lambda: 0)
    supervisor.tend(1, 0)
    supervisor.tend(0, 1)
    supervisor.tend(0, DRAIN_SECONDS)
    assert (fleet.workers[0].drained, fleet.workers[0].killed) == (True, False)
    supervisor.tend(0, DRAIN_SECONDS + 1)
    assert fleet.workers[0].killed


@pytest.mark.parametrize("fleet", [ScriptedFleet((1, 2)), ScriptedFleet((1,), slots_without_room=(2,))])
def test_workers_that_keep_dying_end_in_an_error_with_their_last_words(fleet):
    with pytest.raises(LaunchError, match=r"(?s)keep dying.*exited with status 1.*no module named simulator"):
        tend_for(Supervisor(fleet, lambda: 0), 2, seconds=2)


def test_deaths_are_forgiven_while_the_run_advances():
    fleet = ScriptedFleet(doomed_slots=(1,))
    tend_for(Supervisor(fleet, lambda: len(fleet.workers)), 1, seconds=120)
    assert 5 < len(fleet.workers) < 15


def test_one_bad_slot_does_not_end_a_slow_run():
    fleet = ScriptedFleet(doomed_slots=(2,))
    tend_for(Supervisor(fleet, lambda: 0), 2, seconds=120)
    assert 1 in fleet.serving
    assert len(fleet.workers) > 5


def test_workers_without_room_are_reported_once_and_dropped_first(caplog):
    fleet = ScriptedFleet(slots_without_room=(1,))
    supervisor = Supervisor(fleet, lambda: 0)
    tend_for(supervisor, 2, seconds=60)
    assert [message[:27] for message in caplog.messages] == ["1 of 2 workers are waiting "]
    supervisor.tend(1, 60)
    assert [worker.killed for worker in fleet.workers] == [True, False]


def test_workers_share_the_cores_unless_the_user_set_a_limit(monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    assert set(thread_limits(1).values()) == {str(usable_cores())}
    assert set(thread_limits(usable_cores() + 1).values()) == {"1"}
    monkeypatch.setenv("NPROC", "7")
    limits = thread_limits(usable_cores())
    assert (limits["NPROC"], limits["PJRT_NPROC"], limits["OMP_NUM_THREADS"]) == ("7", "7", "1")
    assert limits["VECLIB_MAXIMUM_THREADS"] == "1"
