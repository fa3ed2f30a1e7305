"""Seeds for simulators that draw from NumPy's or Python's global generator.

Every dealt state has a hidden seed. A function is at first only watched, which costs a few microseconds a batch. If a
global generator moves, the call is undone and made again under the state's seed, as all later calls are. So a result
never depends on when the first draw was noticed, and the user's own streams end where they began.
"""

import hashlib
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nashflock_games.errors import NashflockError
from nashflock_games.playing.global_generators import GENERATORS, NUMPY, PYTHON, GlobalGenerator

# Seeds the generators for one call, from a state's hidden seed and the number of a stream within it.
Reseed = Callable[[int, int], None]
# Calls one of the game's functions, each time after `Reseed` if it is given one.
Work = Callable[[Reseed | None], Any]

_RECENT_GENERATORS = 64
_LONGEST_STRETCH = 256
# The generators belong to the process, so only one thread at a time may seed them.
_SEEDING = threading.RLock()


def _attempt(work: Work, reseed: Reseed | None) -> Any:
    """What the work gave or raised. A failure may be down to unseeded luck, and is not believed at once."""
    try:
        return work(reseed)
    except NashflockError as error:
        return error


def _seeded(work: Work, generators: Collection[GlobalGenerator]) -> Any:
    def reseed(seed: int, stream: int) -> None:
        # Neighbouring seeds would start the Mersenne Twister in related states.
        stirred = int.from_bytes(hashlib.blake2s(b"%d %d" % (seed, stream)).digest()[:4])
        for generator in generators:
            generator.seed(stirred)

    with _SEEDING:
        states = [generator.saved()[1] for generator in generators]
        try:
            return _attempt(work, reseed)
        finally:
            for generator, state in zip(generators, states, strict=True):
                generator.restore(state)


@contextmanager
def seeded_globally(seed: int) -> Iterator[None]:
    """For a user's function outside any play."""
    with _SEEDING:
        states = [generator.saved()[1] for generator in GENERATORS]
        try:
            for generator in GENERATORS:
                generator.seed(seed)
            yield
        finally:
            for index, state in enumerate(states):
                GENERATORS[index].restore(state)


def _observed(work: Work) -> tuple[Any, dict[GlobalGenerator, object]]:
    """Does the work with every generator seeded. Also gives those that it moved, each with where it left them."""
    marks: dict[GlobalGenerator, object] = {}
    moved: dict[GlobalGenerator, object] = {}

    def note_moves() -> None:
        moved.update({generator: now for generator in marks if (now := generator.fingerprint()) != marks[generator]})

    def watched_work(reseed: Reseed | None) -> Any:
        def watched_reseed(seed: int, stream: int) -> None:
            assert reseed
            note_moves()
            reseed(seed, stream)
            marks.update({generator: generator.fingerprint() for generator in GENERATORS})

        try:
            return work(watched_reseed)
        finally:
            note_moves()

    return _seeded(watched_work, GENERATORS), moved


class Luck:
    """What one simulator has learned of its game's use of the global generators."""

    def __init__(self) -> None:
        # The generators that each of the game's functions has been seen to use.
        self.used: dict[str, set[GlobalGenerator]] = {}
        # The functions that draw from one without seeding it themselves.
        self.random_functions: set[str] = set()
        self._deals: dict[np.random.Generator, int] = {}
        self._stretch = 1

    def first_seed(self, rng: np.random.Generator, state: object) -> int:
        """The hidden seed of the next state that `rng` deals, from its present `state`. The others' count on."""
        # A game without states never advances it, so its deals are counted as well.
        deals = self._deals[rng] = self._deals.pop(rng, 0) + 1
        if len(self._deals) > _RECENT_GENERATORS:
            del self._deals[next(iter(self._deals))]
        return int.from_bytes(hashlib.blake2s(f"{state} {deals}".encode()).digest()[:7])

    def stretches(self, count: int) -> Iterator[slice]:
        """Rows to `run` together. They begin few, because the first to use a global generator are played again."""
        start = 0
        while start < count:
            rows, self._stretch = (
                slice(start, min(start + self._stretch, count)),
                min(2 * self._stretch, _LONGEST_STRETCH),
            )
            yield rows
            start = rows.stop

    def run(self, name: str, work: Work) -> Any:
        """Does the work, in which the game's function `name` is called. It may be done twice."""
        used, before = self.used.get(name), (NUMPY.saved(), PYTHON.saved())
        outcome = _seeded(work, used) if used else _attempt(work, None)
        if NUMPY.fingerprint() != before[0][0] or PYTHON.fingerprint() != before[1][0]:
            watched = {
                source: saved for source, saved in zip(GENERATORS, before, strict=True) if source not in (used or ())
            }
            ends = {source: end for source, (start, _) in watched.items() if (end := source.fingerprint()) != start}
            if ends:
                outcome = self._again(name, work, ends, watched)
        if isinstance(outcome, NashflockError):
            raise outcome
        return outcome

    def _again(
        self, name: str, work: Work, ends: dict[GlobalGenerator, object], before: dict[GlobalGenerator, Any]
    ) -> Any:
        """Another thread may have moved the generators to `ends`, so only what the second attempt shows is believed."""
        outcome, moved = _observed(work)
        for generator in moved.keys() & ends.keys():
            generator.restore(before[generator][1])
        if any(end != ends.get(generator) for generator, end in moved.items() if generator in before):
            self.random_functions.add(name)
        if moved:
            self.used.setdefault(name, set()).update(moved)
        return outcome
