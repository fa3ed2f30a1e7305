"""A stopped run as format 1 stores it in Redis, with a checkpoint, a review and a log, must stay usable."""

import base64
import json
from contextlib import closing
from pathlib import Path

from nashflock_coordinator.pool import Pool
from support.flock import Flock

FIXTURE = Path(__file__).with_name("redis_format_1.json")


def test_a_run_stored_in_format_1_is_read_and_resumed_to_its_end():
    with Flock() as flock, closing(Pool(flock.url, "default")) as pool:
        for command in json.loads(FIXTURE.read_text()):
            pool.command(*(base64.b64decode(word["base64"]) if isinstance(word, dict) else word for word in command))
        (flock.run,) = flock.client.runs()
        status = flock.client.status(flock.run)
        assert (status.status, status.game, status.round, status.checkpoint_round) == ("stopped", "visibility", 8, 5)
        assert [milestone.review.round for milestone in flock.client.history(flock.run)] == [0]
        assert flock.event_kinds()[0] == "elected"

        flock.client.resume(flock.run)
        flock.start("a")
        assert flock.finish().iteration == 12
        assert [commit["round"] for commit in flock.commits() if commit["taken"]] == [8, 9, 10, 11]
