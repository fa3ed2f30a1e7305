"""One pool of two long-lived workers serves every run here, however the run before it ended."""

import shutil

import pytest

from nashflock_games.reference import GameRef
from support.flock import GAMES, TINY, Flock, digest_alone, make_spec, undisturbed
from support.processes import wait_for

BOTH = {"a", "b"}


@pytest.fixture(scope="module")
def pool():
    with Flock() as flock:
        flock.start(*BOTH)
        yield flock


@pytest.fixture
def flock(pool):
    pool.allow(0)
    (pool.folder / "commits").unlink(missing_ok=True)
    yield pool
    pool.client.stop(pool.run)
    assert all(pool.workers[name].poll() is None for name in BOTH), "a run took a worker with it"


def simulator(orders, noisy=False):
    return make_spec(f"{GAMES}:simulator", {"orders": str(orders), "noisy": noisy}, **TINY, iterations=60)


def failure(flock):
    return flock.wait(lambda status: status.status == "failed", "the run to fail").error


def test_a_stopped_run_checkpoints_and_goes_on_from_that_under_another_name(flock):
    (spec, digest), client = undisturbed(), flock.client
    first = flock.submit(spec)
    flock.advance(123, BOTH)
    flock.wait(lambda status: status.review_count, "the first review")
    stopped = client.stop(first, "interrupted")
    checkpoint, history = client.checkpoint(first), client.history(first)
    assert (stopped.status, stopped.coordinator, checkpoint.round) == ("interrupted", None, 123)

    strategies = {0: client.strategy(first, 0)}
    flock.submit(spec, checkpoint=checkpoint, history=history, strategies=strategies, seconds=1000)
    status = flock.finish()
    assert (status.digest, status.final.final, client.checkpoint(flock.run).round) == (digest, True, 600)
    assert client.history(flock.run)[0] == history[0]
    assert status.seconds > 1000
    flock.assert_one_vector_per_round(600)


def test_a_time_limit_ends_the_run_where_it_stands_with_a_review(flock):
    spec = make_spec(f"{GAMES}:duel", **TINY, iterations=10**7, time_limit=1.5)
    flock.submit(spec)
    status = flock.finish()
    assert (status.ending, status.digest) == ("time_limit", digest_alone(spec, status.round))
    assert flock.client.history(flock.run)[-1].review.round == status.round


def test_a_run_that_reaches_its_target_ends_at_that_milestone_though_the_rounds_went_further(flock):
    spec = make_spec(f"{GAMES}:duel", **TINY, iterations=600, target=10)
    flock.submit(spec)
    status = flock.finish()
    assert flock.commits()
    assert (status.ending, status.round, status.digest) == ("target_reached", 0, digest_alone(spec, 0))
    assert flock.client.checkpoint(flock.run).round == 0


def test_a_game_that_raises_or_crashes_fails_the_run_resumably(flock, tmp_path):
    spec = simulator(tmp_path)
    flock.submit(spec)
    flock.advance(20, BOTH)
    flock.wait(lambda status: status.review_count, "the first review")
    (tmp_path / "raise").touch()
    flock.allow(60)
    error = failure(flock)
    assert "ZeroDivisionError: the market cleared at nothing" in error
    assert "cluster_games.py" in error
    assert flock.client.checkpoint(flock.run).round == 20

    (tmp_path / "raise").rename(tmp_path / "crash")
    flock.client.resume(flock.run)
    assert "died of signal 9" in failure(flock)

    (tmp_path / "crash").unlink()
    flock.client.resume(flock.run)
    assert flock.finish().digest == digest_alone(spec)


def test_a_simulator_that_is_not_repeatable_gives_one_vector_per_round_and_equal_replicas(flock, tmp_path):
    flock.submit(simulator(tmp_path, noisy=True), quorum=2)
    flock.advance(60 - 1, BOTH)
    flock.finish()
    flock.assert_one_vector_per_round(60)
    assert "resync" not in flock.event_kinds()


@pytest.mark.slow
def test_a_call_that_holds_the_gil_for_ten_minutes_costs_neither_the_lease_nor_the_run(tmp_path):
    spec = simulator(tmp_path)
    # Longer than a loaded machine's hiccups, and shorter than the time for which the call is left alone.
    with Flock(lease_seconds=6) as flock:
        flock.allow(0)
        flock.start(*BOTH)
        flock.submit(spec, quorum=2)
        flock.advance(10, BOTH)
        before = flock.wait(lambda status: status.review_count, "the first review")
        order = tmp_path / f"{before.coordinator}.hang"
        order.touch()
        flock.allow(59)
        flock.wait(lambda status: status.round == 59, "the other worker to do the rounds")
        wait_for(lambda: "Gave up a call" in flock.log(before.coordinator), "the call to be given up")
        during = flock.client.status(flock.run)
        assert (during.epoch, during.coordinator) == (before.epoch, before.coordinator)
        assert {worker.id for worker in during.workers} == BOTH
        assert not any("fell silent" in event.message for event in flock.client.events(flock.run))
        assert flock.finish().digest == digest_alone(spec)


def test_a_worker_with_another_source_sits_out_and_one_with_the_same_elsewhere_takes_part(flock, tmp_path):
    changed, moved = tmp_path / "changed.py", tmp_path / "moved.py"
    changed.write_text(GAMES.read_text().replace("1 - x - y", "2 - x - y"))
    shutil.copy(GAMES, moved)
    flock.submit(undisturbed()[0])
    flock.start("changed", games=f"{changed}:duel")
    flock.start("moved", games=f"{moved}:duel")
    (refused,) = flock.wait(lambda status: status.refused, "a refusal").refused
    flock.advance(10, {*BOTH, "moved"})
    assert refused.id == "changed"
    assert f"The source of its {changed}:duel differs" in refused.refusal
    assert refused.refusal in flock.log("changed")
    for name in ("changed", "moved"):
        flock.workers[name].terminate()
        assert flock.workers[name].wait(60) == 0


def test_a_run_that_names_code_which_no_worker_was_given_fails_and_nothing_is_imported(flock, tmp_path):
    file, trace = tmp_path / "stranger.py", tmp_path / "imported"
    file.write_text(f"open({str(trace)!r}, 'w').close()\n")
    flock.submit(undisturbed()[0].model_copy(update={"game": GameRef(name=f"{file}:game")}))
    assert f"It does not have {file}:game" in failure(flock)
    assert not trace.exists()


def test_a_run_whose_fingerprint_no_worker_has_fails_with_the_cause(flock):
    flock.submit(undisturbed()[0], fingerprint="another-machine")
    assert "the run's is another-machine" in failure(flock)
