"""The bits of averaged replies do not depend on the cluster, or on where the run was stopped."""

from contextlib import closing
from functools import cache

import pytest

import nashflock as nf
from nashflock_solver.core.replica import Replica
from support import stored_crowds
from support.flock import Flock, digest_alone, make_spec

RESERVE = f"{stored_crowds.__file__}:reserve"
GAMES = {"black box": (RESERVE, {}), "JAX": ("auction-private-values", {"players": 3})}

pytestmark = pytest.mark.parametrize("kind", GAMES)


@cache
def planned(kind):
    spec = make_spec(*GAMES[kind], policy="replies", max_payoffs=40_000, evaluations=1, blocks=6)
    assert bool(spec.plan.scales.players[0].jumps) == (kind == "black box")
    assert spec.plan.stages[0].blocks >= 3
    return spec, digest_alone(spec)


def rounds_to_stop_at(stage):
    """While the cells still move, while replies are averaged, as the trials begin, and within one of their pairs."""
    assert stage.trials
    return [stage.refinements[1] + 1, stage.learning - 2, stage.learning, stage.rounds - 1]


def test_one_digest_in_one_process_on_three_workers_and_when_two_of_them_are_killed(kind):
    spec, digest = planned(kind)
    with Flock(games=RESERVE) as flock:
        flock.start("a", "b", "c")
        flock.submit(spec, quorum=3)
        assert flock.finish().digest == digest

        flock.allow(0)
        flock.submit(spec, quorum=3)
        stage, alive = spec.plan.stages[0], {"a", "b", "c"}
        coordinator = flock.advance(stage.learning // 2, alive).coordinator
        flock.allow(stage.learning)
        flock.kill(follower := min(alive - {coordinator}))
        flock.kill(flock.advance(stage.learning + 1, alive - {follower}).coordinator)
        assert flock.finish().digest == digest
        assert flock.event_kinds().count("elected") >= 2


def test_a_new_worker_goes_on_from_the_checkpoint_of_each_stop_to_the_same_digest(kind):
    spec, digest = planned(kind)
    with Flock(games=RESERVE) as flock:
        flock.allow(0)
        flock.submit(spec)
        for round in rounds_to_stop_at(spec.plan.stages[0]):
            flock.start(name := f"until-{round}")
            flock.advance(round, {name})
            due = sum(milestone <= round for milestone in spec.plan.milestones)
            flock.wait(lambda status, due=due: status.review_count == due, "the reviews so far")
            assert flock.client.stop(flock.run).checkpoint_round == round
            flock.kill(name)
            flock.client.resume(flock.run)
        flock.start("last")
        assert flock.finish().digest == digest


def test_a_replica_that_is_restored_before_every_round_ends_with_the_same_strategy(kind):
    (spec, digest), game = planned(kind), nf.load_game(GAMES[kind][0], **GAMES[kind][1])
    with closing(Replica(game, spec.plan)) as whole, closing(Replica(game, spec.plan)) as restored:
        whole.advance(spec.plan.rounds)
        while not restored.finished:
            restored.restore(restored.snapshot())
            restored.advance(1)
        assert (restored.digest(), restored.payoffs_used) == (digest, whole.payoffs_used)
        assert restored.strategy().to_bytes() == whole.strategy().to_bytes()
