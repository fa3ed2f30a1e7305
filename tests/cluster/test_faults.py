"""Real processes are killed, frozen and added, and the run ends on the digest that it has in one process."""

import shutil
import signal

import psutil
import pytest

from support.flock import GAMES, TINY, Flock, digest_alone, make_spec, undisturbed
from support.processes import wait_for, wait_until_dead


@pytest.fixture
def flock():
    with Flock() as flock:
        flock.allow(0)
        yield flock


def gather(flock, *names):
    """Starts the shared run, and returns once its first review is in, so that no later coordinator repeats it."""
    flock.submit(undisturbed()[0])
    flock.start(*names)
    flock.wait(lambda status: status.review_count, "the first review")
    return flock.advance(0, set(names))


def assert_undisturbed(flock):
    spec, digest = undisturbed()
    status = flock.finish()
    assert (status.digest, status.iteration, status.ending) == (digest, 600, "completed")
    assert [milestone.review.round for milestone in flock.client.history(flock.run)] == list(spec.plan.milestones)
    flock.assert_one_vector_per_round(600)


def strike_coordinator(flock, living, when, round, number):
    """Returns whom it struck. A loaded machine may hold an election at any time, so all of them are armed."""
    for name in living:
        flock.arm(name, when, round, number)
    flock.allow(round + 1)
    faults = {name: flock.folder / f"{name}.fault" for name in living}
    (struck,) = wait_for(lambda: [name for name, file in faults.items() if not file.exists()], "the fault")
    for file in faults.values():
        file.unlink(missing_ok=True)
    return struck


def drain_from_3_to_1_to_0(flock):
    coordinator = flock.advance(50, {"x", "y", "z"}).coordinator
    other, last = sorted({"x", "y", "z"} - {coordinator})
    flock.allow(100)
    for name in (coordinator, other):
        flock.workers[name].terminate()
    assert [flock.workers[name].wait(60) for name in (coordinator, other)] == [0, 0]
    flock.advance(100, {last})
    flock.workers[last].terminate()
    assert flock.workers[last].wait(60) == 0
    # It gave up the lease and its place on the list, and did not leave them to expire.
    empty = flock.client.status(flock.run)
    assert (empty.status, empty.coordinator, empty.workers, empty.round) == ("running", None, [], 100)


def kill_a_worker(flock, living):
    victim = min(living - {flock.advance(110, living).coordinator})
    children = psutil.Process(flock.workers[victim].pid).children()
    assert children
    flock.allow(240)
    flock.wait(lambda status: status.round > 110, "the rounds to go on")
    flock.kill(victim)
    wait_until_dead(children)
    living.remove(victim)


def freeze_the_coordinator_past_its_lease(flock, living):
    before = flock.advance(240, living)
    frozen = strike_coordinator(flock, living, "before", 250, signal.SIGSTOP)
    assert flock.advance(300, living - {frozen}).epoch > before.epoch
    flock.workers[frozen].send_signal(signal.SIGCONT)
    flock.advance(320, living)
    attempts = [commit for commit in flock.commits() if commit["round"] == 250]
    assert [commit["taken"] for commit in attempts if commit["worker"] == frozen] == [False]


def kill_the_coordinator(flock, living, when, round):
    killed = strike_coordinator(flock, living, when, round, signal.SIGKILL)
    living.remove(killed)
    flock.advance(round + 50, living)
    (author,) = [commit["worker"] for commit in flock.commits() if commit["round"] == round and commit["taken"]]
    assert (author == killed) == (when == "after")


def test_sizes_3_1_0_4_then_a_killed_worker_a_frozen_coordinator_and_two_killed_around_their_commits(flock):
    gather(flock, "x", "y", "z")
    drain_from_3_to_1_to_0(flock)
    living = {"a", "b", "c", "d"}
    flock.start(*living)
    kill_a_worker(flock, living)
    freeze_the_coordinator_past_its_lease(flock, living)
    kill_the_coordinator(flock, living, "before", 400)
    kill_the_coordinator(flock, living, "after", 500)
    assert_undisturbed(flock)


def lose_the_last_writes(flock, living, disk):
    server, before = flock.server, flock.advance(200, living)
    process, data = psutil.Process(server.pid), server.folder / "appendonlydir"
    shutil.copytree(data, disk)
    flock.advance(400, living)
    process.kill()
    wait_until_dead([process])
    shutil.rmtree(data)
    shutil.copytree(disk, data)
    server.restart()
    assert flock.advance(400, living).epoch > before.epoch
    assert sum(commit["round"] == 399 for commit in flock.commits()) > 1


def corrupt_the_coordinators_replica(flock, living):
    coordinator = flock.advance(499, living).coordinator
    (flock.folder / f"{coordinator}.corrupt").touch()
    # The round after a pause is always checked, so none of the faulty replica's scalars can be committed.
    flock.allow(500)
    wait_for(lambda: "Rebuilding the replica" in flock.log(coordinator), "the replica to be rebuilt")
    flock.advance(500, living)
    assert "resync" in flock.event_kinds()


def test_redis_restarts_then_loses_its_last_writes_and_then_a_replica_goes_wrong(flock, tmp_path):
    living = {"a", "b"}
    gather(flock, *living)
    flock.allow(200)
    flock.wait(lambda status: status.round > 0, "the first rounds")
    flock.server.restart()
    lose_the_last_writes(flock, living, tmp_path / "disk")
    corrupt_the_coordinators_replica(flock, living)
    assert_undisturbed(flock)


@pytest.mark.slow
def test_a_joiner_loads_a_snapshot_of_more_than_4_mib(flock):
    spec = make_spec(f"{GAMES}:duel", **TINY | {"hidden": (560, 560), "evaluations": 2}, iterations=12)
    milestone = spec.plan.milestones[1]
    flock.submit(spec)
    flock.start("a")
    flock.advance(milestone + 1, {"a"})
    flock.wait(lambda status: (status.checkpoint_round or 0) >= milestone, "a checkpoint")
    assert len(flock.client.checkpoint(flock.run).state) > 4 * 2**20
    flock.start("b")
    flock.advance(milestone + 2, {"a", "b"})
    flock.kill("a")
    assert flock.finish().digest == digest_alone(spec)
    assert "resync" not in flock.event_kinds()
