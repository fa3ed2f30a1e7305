"""What a cluster computes: the bits of one process, the paper's Algorithm 1, and scalars alone on the wire."""

import re
import statistics
import urllib.request
from itertools import pairwise
from pathlib import Path

from nashflock_solver.core.strategy import Strategy
from support import network_games
from support.flock import GAMES, TINY, Flock, digest_alone, make_spec
from support.network import ALGORITHM_ONE, assert_follows_algorithm_one


def test_a_run_of_several_stages_has_the_digest_of_one_process_and_another_seed_has_another():
    settings = {"iterations": 60, "evaluations": 2, "atoms": 4, "directions": 16}
    spec = make_spec("blotto", **settings)
    assert len(spec.plan.stages) > 1
    digest = digest_alone(spec)
    with Flock() as flock:
        flock.start("a", "b")
        flock.submit(spec, quorum=2)
        assert flock.finish().digest == digest
    assert digest_alone(make_spec("blotto", **settings, seed=1)) != digest


def test_per_worker_follows_algorithm_one_with_fewer_and_more_workers():
    game = f"{Path(network_games.__file__)}:mixed_company"
    spec = make_spec(game, **ALGORITHM_ONE, iterations=24, evaluations=1)
    with Flock(games=game) as flock:
        flock.allow(0)
        flock.submit(spec)
        flock.start("a")
        flock.advance(6, {"a"})
        flock.start("b", "c")
        flock.advance(6, {"a", "b", "c"})
        flock.wait(lambda _: flock.event_kinds().count("joined") >= 3, "the joiners to be ready")
        coordinator = flock.advance(15, {"a", "b", "c"}).coordinator
        flock.kill(max({"a", "b", "c"} - {coordinator}))
        flock.finish()
        counts = [commit["size"] // 4 for commit in flock.commits() if commit["taken"]]
        strategy = Strategy.from_bytes(flock.client.strategy(flock.run, 24))
    assert {1, 3} <= set(counts)
    assert_follows_algorithm_one(strategy, spec.plan, counts)


def bytes_so_far(status):
    worker = next(worker for worker in status.workers if worker.id != status.coordinator)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{worker.metrics_address}/metrics") as page:
        counters = re.findall(r"^nashflock_(?:sent|received)_bytes_total (\S+)", page.read().decode(), re.MULTILINE)
    return sum(map(float, counters))


def test_a_round_takes_the_same_bytes_for_150_and_for_100_000_parameters():
    costs, states = [], []
    with Flock(lease_seconds=10) as flock:
        flock.start("a", "b")
        for hidden in ((10, 10), (316, 316)):
            flock.allow(0)
            settings = TINY | {"hidden": hidden, "directions": "per-worker"}
            flock.submit(make_spec(f"{GAMES}:duel", **settings, iterations=100), quorum=2)
            totals = [bytes_so_far(flock.advance(round, {"a", "b"})) for round in range(1, 11)]
            # The median passes over a round in which a late worker's task was given out twice.
            costs.append(statistics.median_low(after - before for before, after in pairwise(totals)))
            flock.wait(lambda status: status.checkpoint_round is not None, "a checkpoint")
            states.append(len(flock.client.checkpoint(flock.run).state))
            flock.client.stop(flock.run)
    assert states[1] > 4 * 100_000 > 50 * states[0]
    assert 0 < costs[0] == costs[1] < 200
