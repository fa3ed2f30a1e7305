"""A table's bits, and those of a run that leaves a stage, do not depend on the cluster."""

from pathlib import Path

import nashflock as nf
from support import line_games
from support.flock import Flock, digest_alone, make_spec

CONTEST = f"{Path(line_games.__file__)}:contest"


def test_a_table_has_one_digest_on_one_and_three_workers_and_after_its_coordinator_is_killed():
    spec = make_spec(CONTEST, policy="table", cells=96)
    digest = digest_alone(spec)
    with Flock(games=CONTEST) as flock:
        flock.start("a")
        flock.submit(spec)
        assert flock.finish().digest == digest

        flock.start("b", "c")
        flock.submit(spec, quorum=3)
        assert flock.finish().digest == digest

        flock.allow(0)
        flock.submit(spec, quorum=3)
        flock.kill(flock.advance(spec.plan.rounds - 2, {"a", "b", "c"}).coordinator)
        assert flock.finish().digest == digest
        assert flock.event_kinds().count("elected") == 2


def test_auto_leaves_the_pure_stage_at_the_same_round_alone_and_on_workers():
    alone, shared = (nf.solve("visibility", workers=workers) for workers in (None, 2))
    reviews = alone._record.reviews
    assert [review.stage for review in reviews] == ["pure", "pure", "table", "table"]
    assert (alone.ending, alone.quality) == ("converged", "close")
    assert alone.nashconv < 0.002
    assert (shared.digest, shared.nashconv, shared.payoffs_used) == (alone.digest, alone.nashconv, alone.payoffs_used)
