import numpy as np
import pytest

from nashflock_solver.core.replica import Replica
from support.network import ALGORITHM_ONE, assert_follows_algorithm_one, plain_plan, plain_scales, weights_of
from support.network_games import mixed_company

WORKERS = [4, 1, 1, 2, 9, 3, 1, 1, 1, 5, 4, 2] * 2


@pytest.fixture(scope="module")
def compiled():
    replica = Replica(mixed_company, plain_plan(plain_scales(mixed_company.actions), **ALGORITHM_ONE))
    return replica, replica.snapshot()


@pytest.fixture
def replica(compiled):
    replica, start = compiled
    replica.restore(start)
    return replica


def play_round(replica, workers):
    scalars = np.concatenate([replica.probe(worker, 1) for worker in range(workers)])
    assert scalars.shape == (workers, 1)
    replica.apply(scalars)


def test_per_worker_follows_the_transcription_as_workers_come_and_go(replica):
    for workers in WORKERS:
        play_round(replica, workers)
    assert_follows_algorithm_one(replica.strategy(), replica.plan, WORKERS)
    with pytest.raises(AssertionError):
        assert_follows_algorithm_one(replica.strategy(), replica.plan, [*WORKERS[:4], 8, *WORKERS[5:]])


def test_one_worker_serves_each_player_in_turn_and_the_others_stand_still(replica):
    moved = []
    for _ in range(8):
        before = weights_of(replica.strategy())
        play_round(replica, 1)
        after = weights_of(replica.strategy())
        (player,) = [p for p in range(4) if not np.array_equal(before[p], after[p])]
        moved.append(player)
    assert sorted(moved[:4]) == [0, 1, 2, 3]
    assert moved[4:] == moved[:4]
