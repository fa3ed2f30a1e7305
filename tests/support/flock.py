"""A pool of real worker processes on a real Redis server, for tests that do things to it."""

import json
import os
import sys
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path

from nashflock.launch.group import ProcessGroup
from nashflock.launch.server import EmbeddedServer
from nashflock.launch.threads import thread_variables
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ClusterError
from nashflock_games.loading.load import load_game
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.planner import plan_run
from nashflock_solver.runtime import configure_jax
from support.processes import wait_for

HOOKED_WORKER = Path(__file__).with_name("hooked_worker.py")
GAMES = Path(__file__).with_name("cluster_games.py")
TINY = {"preset": "paper", "hidden": (4,), "directions": 2, "learning_rate": 1e-3, "momentum": 0.5, "evaluations": 1}


def make_spec(game, options=None, **settings):
    """Its reviews are small: these tests are not about their accuracy."""
    configure_jax()
    loaded, reference = load_game(game, options)
    parsed = parse_settings({"evaluation_payoffs": 2000, **settings})
    plan = plan_run(loaded, parsed).model_copy(update={"review_payoffs": 2000})
    return RunSpec(game=reference, settings=parsed, plan=plan)


def digest_alone(spec, rounds=None):
    with closing(Replica(load_game(spec.game.name, spec.game.options)[0], spec.plan)) as replica:
        replica.advance(spec.plan.rounds if rounds is None else rounds)
        return replica.digest()


@cache
def undisturbed():
    """The run that most fault tests share, and the digest that it has in one process."""
    spec = make_spec(f"{GAMES}:duel", **TINY, iterations=600)
    return spec, digest_alone(spec)


class Flock:
    """`environment` is for every worker. Unless a `url` is given, it has a server of its own.

    Only workers that are `hooked` heed `allow` and `arm`, and record their `commits`.
    """

    def __init__(self, url=None, hooked=True, **environment):
        self._stack = ExitStack()
        self.server = None if url else self._stack.enter_context(EmbeddedServer())
        self.url = url or self.server.url
        self.group = self._stack.enter_context(ProcessGroup())
        self.folder = self.group.folder
        self.client = self._stack.enter_context(Client(self.url, environment.get("pool", "default")))
        games = ",".join(f"{GAMES}:{game}" for game in ("duel", "simulator"))
        self._environment = {"redis_url": self.url, "games": games, **environment}
        self._program = [str(HOOKED_WORKER), str(self.folder)] if hooked else ["-m", "nashflock_worker"]
        self.workers = {}
        self.run = None
        self.allow(10**12)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start(self, *names, prefix=(), **settings):
        for name in names:
            own = {"worker_id": name, **self._environment, **settings}
            variables = {f"NASHFLOCK_{key.upper()}": str(value) for key, value in own.items() if value is not None}
            command = [*prefix, sys.executable, "-P", *self._program]
            environment = os.environ | thread_variables(1) | variables
            self.workers[name] = self.group.spawn(command, self.folder / f"{name}.log", environment)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def submit(self, spec, **options):
        self.run = self.client.submit(spec, **options)
        return self.run

    def allow(self, round):
        self._order("gate", round)

    def arm(self, name, when, round, signal):
        self._order(f"{name}.fault", {"when": when, "round": round, "signal": signal})

    def _order(self, name, value):
        (self.folder / "draft").write_text(json.dumps(value))
        (self.folder / "draft").replace(self.folder / name)

    def commits(self):
        with suppress(FileNotFoundError):
            return [json.loads(line) for line in (self.folder / "commits").read_text().split("\n")[:-1]]
        return []

    def wait(self, condition, what):
        """Returns the first status that meets the condition."""

        def met():
            with suppress(ClusterError):
                status = self.client.status(self.run)
                if condition(status):
                    return status
                assert status.status != "failed", status.error

        try:
            return wait_for(met, what)
        except AssertionError as error:
            for name in self.workers:
                error.add_note(f"--- {name}\n{self.log(name)[-3000:]}")
            raise

    def advance(self, round, workers):
        """Runs up to `round`, and returns once exactly these workers stand there."""
        self.allow(round)
        expected = {(name, "working", round) for name in workers}
        return self.wait(
            lambda status: (
                status.coordinator in workers
                and status.round == round
                and {(worker.id, worker.state, worker.round) for worker in status.workers} == expected
            ),
            f"{workers} at round {round}",
        )

    def finish(self):
        self.allow(10**12)
        return self.wait(lambda status: status.status == "finished", "the run's end")

    def kill(self, name):
        self.workers[name].kill()
        self.workers[name].wait()

    def event_kinds(self):
        return [event.kind for event in self.client.events(self.run)]

    def assert_one_vector_per_round(self, rounds):
        vectors = {(commit["round"], commit["vector"]) for commit in self.commits() if commit["taken"]}
        assert sorted(round for round, _ in vectors) == list(range(rounds))
