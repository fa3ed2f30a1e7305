"""What a sandbox's process runs, and the messages that it gets. It imports JAX only if the game does."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import count, repeat
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.blame import users_traceback
from nashflock_games.errors import GameError, InputError
from nashflock_games.loading.modes import adopt_modes
from nashflock_games.loading.pickling import Unpickler
from nashflock_games.loading.snapshot import restore
from nashflock_games.playing.factory import scorer_for
from nashflock_games.playing.generators import Generators
from nashflock_games.playing.simulator import Scorer, Scores, States

# Text says why a play failed.
Outcome = Scores | str | InputError


class Job(NamedTuple):
    function: str
    states: States
    actions: list[np.ndarray]

    def outcome(self, simulator: Scorer) -> Outcome:
        try:
            return simulator.score(*self)
        except GameError as error:
            return str(error)
        except InputError as error:
            return error


class Start(NamedTuple):
    snapshot: str
    jax_options: dict[str, Any]
    reseed: bool


class Batch(NamedTuple):
    jobs: list[Job]
    # If the states are to be dealt again: what each player sees in the first job.
    seen: list[np.ndarray] | None = None
    # They are another simulator's than those before, and must not hear of the chance that those have shown.
    afresh: bool = False

    @classmethod
    def whole(cls, jobs: Sequence[Job]) -> "Batch":
        return cls([job._replace(states=replace(job.states, origin=None)) for job in jobs])

    @classmethod
    def to_deal_again(cls, simulator: Scorer, jobs: Sequence[Job]) -> "Batch":
        return cls(
            [job._replace(states=replace(job.states, values=None)) for job in jobs], simulator.views(jobs[0].states)
        )

    def with_states(self, simulator: Scorer, dealt: Callable[[bytes], States]) -> list[Job]:
        if self.seen is None:
            return self.jobs
        origins = [(job, job.states.origin) for job in self.jobs if job.states.origin]
        taken = [(job, simulator.take(dealt(origin.deal.encoded), origin.rows)) for job, origin in origins]
        jobs = [job._replace(states=replace(job.states, values=states.values)) for job, states in taken]
        if not all(map(np.array_equal, self.seen, simulator.views(jobs[0].states))):
            raise GameError("the same seed gave other states.")
        return jobs


def _draws(generators: Generators) -> Iterator[bool | None]:
    """After each play, whether any has moved, if that is looked at. The first play may only be setting things up."""
    first = generators.positions()
    yield None
    for plays in count(1):
        moved = None if plays & (plays - 1) else generators.positions() != first
        if moved:
            # Every worker's first process has begun on the same draws.
            generators.reseed()
            yield from repeat(True)
        yield moved


def _serve(line: Connection) -> None:
    start, namespace = line.recv(), vars(sys.modules["__main__"])
    try:
        game, definitions = restore(start.snapshot, namespace)
    except (Exception, SystemExit) as error:
        return line.send(users_traceback(error))
    # After the game's modules have set theirs, which the session may have changed since.
    adopt_modes()
    for name, value in start.jax_options.items() if "jax" in sys.modules else ():
        sys.modules["jax"].config.update(name, value)
    simulator, generators = scorer_for(game), Generators()
    if start.reseed:
        generators.reseed()
    dealt, draws = lru_cache(4)(lambda deal: scorer_for(game).received(deal)), _draws(generators)
    line.send(None)
    while True:
        message = io.BytesIO(line.recv_bytes())
        try:
            batch = Unpickler(message, definitions, namespace).load()
            simulator = scorer_for(game) if batch.afresh else simulator
            jobs = batch.with_states(simulator, dealt)
        except Exception as error:
            line.send(users_traceback(error))
            continue
        line.send(None)
        for job in jobs:
            line.send((job.outcome(simulator), next(draws)))


def main() -> None:
    os.set_inheritable(descriptor := int(sys.argv[1]), False)
    with suppress(EOFError, ConnectionError):
        _serve(Connection(descriptor))
