"""A started process in which a simulator may crash or hang, and be replaced. `sandboxed.py` is what it runs."""

import contextlib
import io
import os
import pickle
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.loading.load import recipe_of
from nashflock_games.loading.modes import exported_modes, jax_options
from nashflock_games.loading.pickling import Pickler
from nashflock_games.loading.snapshot import Snapshot
from nashflock_games.playing.precision import original, precision_of
from nashflock_games.playing.simulator import Scorer
from nashflock_games.processes.group import Group, describe_exit
from nashflock_games.running.sandboxed import Batch, Job, Outcome, Start

_LOOK_SECONDS = 0.2
# Its `__main__` must stay empty, for a script's variables.
_COMMAND = "__import__('nashflock_games.running.sandboxed').running.sandboxed.main()"

# Whether a game's plays have been seen to draw from a generator of its own, which a new process must then not rewind.
_draws: weakref.WeakKeyDictionary[AnyGame, bool] = weakref.WeakKeyDictionary()


class Lost(Exception):
    """The process died or ran out of time. The message completes the sentence "The game ..."."""


class CannotSend(Exception):
    """Says why no other process can have the game."""


class _Process:
    """Pickles pass only between it and the process that started it."""

    def __init__(self, snapshot: Snapshot, variables: dict[str, str], on_wait: Callable[[], None]) -> None:
        self.file, self._on_wait = Path(tempfile.mkdtemp(prefix="nashflock-"), "game.pickle"), on_wait
        self._group = Group(self.file.parent)
        self.line, theirs = Pipe()
        try:
            output = sys.stdout.fileno()
        except (AttributeError, OSError, ValueError):
            output = None
        with theirs, contextlib.ExitStack() as undo:
            undo.callback(self.close)
            self.file.write_bytes(snapshot.data)
            command = [sys.executable, "-P", "-u", *["-O"] * sys.flags.optimize, "-c", _COMMAND, str(theirs.fileno())]
            # Every process of a run then goes through a set of strings in one order.
            environment = {"PYTHONHASHSEED": "0", **os.environ, **variables}
            self._process = self._group.start(
                command, environment, stdin=subprocess.DEVNULL, stdout=output, pass_fds=[theirs.fileno()]
            )
            undo.pop_all()

    def ask(self, message: bytes) -> Any:
        with contextlib.suppress(OSError):  # Reading will find that it has gone, and why.
            self.line.send_bytes(message)
        return self.receive(None)

    def receive(self, seconds: float | None) -> Any:
        deadline = time.monotonic() + (seconds or float("inf"))
        while not self.line.poll(max(min(_LOOK_SECONDS, deadline - time.monotonic()), 0)):
            if time.monotonic() >= deadline:
                raise Lost(f"did not answer within play_timeout, which is {seconds:g} s")
            # A process that the game started may keep the line open.
            if self._process.poll() is not None:
                break
            self._on_wait()
        else:
            with contextlib.suppress(EOFError, OSError):
                return self.line.recv()
        self.close()
        raise Lost(f"crashed: its process {describe_exit(self._process.returncode)}")

    def close(self) -> None:
        self._group.close()
        self.line.close()


class Sandbox:
    """Makes a game's plays in another process. `on_wait` is called now and then, and may raise."""

    def __init__(self, game: AnyGame, on_wait: Callable[[], None]) -> None:
        self._game, self._on_wait = game, on_wait
        self._process: _Process | None = None
        self._snapshot: Snapshot | None = None
        # Numbers the classes and functions that the process has, by their ids.
        self._shared: dict[int, int] = {}
        self._has_crashed = False
        self._simulator: Scorer | None = None

    def send(self, simulator: Scorer, jobs: Sequence[Job]) -> None:
        """Returns when the first job begins. Raises Lost, or CannotSend if no process has had the game yet."""
        with self._closed_on_error():
            if self._process:
                # It may have been killed while it was idle.
                with contextlib.suppress(Lost):
                    return self._send(self._process, simulator, jobs)
            self._send(self._start(), simulator, jobs)

    def receive(self, seconds: float | None) -> Outcome:
        """The next job's outcome within so many `seconds`, or Lost."""
        assert self._process
        with self._closed_on_error():
            outcome, draws = self._process.receive(seconds)
        if draws is not None:
            _draws[original(self._game)] = draws or _draws.get(original(self._game), False)
        return outcome

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.close()

    @contextlib.contextmanager
    def _closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._has_crashed = True
            self.close()
            raise

    def _start(self) -> _Process:
        if self._snapshot:
            if isinstance(started := self._load(self._snapshot), str):
                raise Lost(f"could not be loaded again.\n{started}")
            return started
        for as_it_stands in (True, False) if recipe_of(self._game) else (True,):
            try:
                snapshot = Snapshot(self._game, as_it_stands)
            except Exception as error:  # Pickling a user's object can run the user's code.
                started = f"{type(error).__name__}: {error}"
                continue
            if not isinstance(started := self._load(snapshot), str):
                self._snapshot = snapshot
                self._shared = {id(own): number for number, own in enumerate(snapshot.definitions)}
                return started
        raise CannotSend(started)

    def _load(self, snapshot: Snapshot) -> _Process | str:
        """The process, or why it could not load the game."""
        self.close()
        with precision_of(self._game):
            options = jax_options()
        # JAX reads these if the game imports it.
        variables = exported_modes() | {name.upper(): str(value) for name, value in options.items()}
        process = self._process = _Process(snapshot, variables, self._on_wait)
        reseed = _draws.get(original(self._game), self._has_crashed)
        return process.ask(pickle.dumps(Start(str(process.file), options, reseed))) or process

    def _send(self, process: _Process, simulator: Scorer, jobs: Sequence[Job]) -> None:
        afresh, self._simulator = simulator is not self._simulator, simulator
        try:
            Pickler(file := io.BytesIO(), self._shared).dump(Batch.whole(jobs)._replace(afresh=afresh))
        except Exception as error:
            refusal = str(error)
        else:
            refusal = process.ask(file.getvalue())
        if refusal and all(job.states.origin for job in jobs):
            mismatch = process.ask(pickle.dumps(Batch.to_deal_again(simulator, jobs)._replace(afresh=afresh)))
            refusal = mismatch and f"{refusal}\nNor could they be dealt again: {mismatch}"
        if refusal:
            raise InputError(
                "With retries, play_timeout or max_failures the game plays in another process, and its states could "
                f"not be pickled: {refusal}\nLet `sample_state` return plain data, or draw only from its generator."
            )
