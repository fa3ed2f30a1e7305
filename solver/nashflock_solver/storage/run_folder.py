"""Reading and writing a run folder. docs/run-folders.md describes the files."""

import itertools
import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from nashflock_games.errors import InputError
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.storage import lock
from nashflock_solver.storage.files import storage_error, write_atomically
from nashflock_solver.storage.ledgers import LedgerFiles
from nashflock_solver.storage.records import FORMAT_VERSION, Event, Manifest, Milestone, RunRecord, RunState
from nashflock_solver.storage.settings_file import settings_file

logger = logging.getLogger("nashflock")

T = TypeVar("T")

KEPT_CHECKPOINTS = 3
_PROGRESS = ("state.json", "history.json", "events.json", "checkpoints", "strategies", "ledgers", "strategy.npz")
_MANIFEST = TypeAdapter(Manifest)
_STATE = TypeAdapter(RunState)
_HISTORY = TypeAdapter(list[Milestone])
_EVENTS = TypeAdapter(list[Event])


def require_vacant(path: Path) -> None:
    """Refuses a place where a new run would overwrite something."""
    if (path / "run.json").exists():
        raise InputError(
            f"{path} already holds a run, and is never overwritten. "
            "Continue that run with `nashflock resume`, or choose another folder."
        )
    if path.exists() and (not path.is_dir() or any(entry.name != "lost+found" for entry in path.iterdir())):
        raise InputError(f"{path} exists and is not an empty folder. Choose another place for the run.")


class RunFolder:
    """A run's files. Each is replaced whole, so it can be read at any time; a writer first takes `hold`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        """Opens a run folder that exists."""
        self.path = Path(path).expanduser()
        manifest = self.path / "run.json"
        if not manifest.is_file():
            reason = "it has no run.json" if self.path.exists() else "it does not exist"
            raise InputError(f"{self.path} is not a run folder: {reason}. Give the folder that `solve` wrote.")
        _refuse_newer(manifest)
        # By name, the warning for each file that was found damaged, and is read as missing.
        self.damaged: dict[str, str] = {}
        self.manifest = self._read("run.json", _MANIFEST)
        self.ledgers = LedgerFiles(self.path)

    @classmethod
    @contextmanager
    def create(cls, path: Path, manifest: Manifest) -> Iterator["RunFolder"]:
        """Makes a run folder, and holds it from before anyone else can open it."""
        require_vacant(path)
        try:
            path.mkdir(parents=True, exist_ok=True)
            # Of two commands that were given the same folder, only one makes this.
            (path / "strategies").mkdir()
            (path / "checkpoints").mkdir()
        except FileExistsError:
            raise InputError(f"{path} cannot be made: something else has taken its place.") from None
        except OSError as error:
            raise storage_error(path, error) from error
        with lock.hold(path / ".lock"):
            _write_manifest(path, manifest)
            yield cls(path)

    @classmethod
    def create_from(cls, path: Path, record: RunRecord) -> "RunFolder":
        with cls.create(path, record.manifest) as folder:
            if not record.state.draft:
                for round, strategy in record.strategies.items():
                    folder.write_strategy(round, strategy)
                folder.write_history(record.history)
            for round, snapshot in sorted(record.checkpoints.items()):
                folder.write_checkpoint(round, snapshot, prune=False)
            folder.write_events(record.events)
            folder.write_state(record.state)
        return folder

    @property
    def spec(self) -> RunSpec:
        return self.manifest.spec

    def amend_manifest(self, **changes: Any) -> None:
        """For a run that goes on with a moved or mended game, or on other machines."""
        manifest = self.manifest.model_copy(update=changes)
        if manifest != self.manifest:
            _write_manifest(self.path, manifest)
            self.manifest = manifest

    def set_aside(self, **changes: Any) -> Path:
        """Moves the run so far into a folder of its own, and leaves a new one with the `changes` to its manifest.

        Both manifests are written last. So if this is cut short, it can be done again, into the same folder.
        """
        places = (self.path / "earlier" / str(number) for number in itertools.count(1))
        earlier = next(place for place in places if not (place / "run.json").exists())
        names = [*_PROGRESS]
        if (self.path / "report.html").exists():
            names += [path.name for kind in ("png", "pdf", "svg") for path in self.path.glob(f"*.{kind}")]
        try:
            earlier.mkdir(parents=True, exist_ok=True)
            for name in (*names, "report.html"):
                if (self.path / name).exists() and not (earlier / name).is_dir():
                    (self.path / name).rename(earlier / name)
            for kind in ("strategies", "checkpoints"):
                (self.path / kind).mkdir(exist_ok=True)
        except OSError as error:
            raise storage_error(earlier, error) from error
        _write_manifest(earlier, self.manifest)
        self.ledgers, self.damaged = LedgerFiles(self.path), {}
        self.amend_manifest(**changes, created=datetime.now(UTC), format=FORMAT_VERSION)
        return earlier

    def refresh(self) -> None:
        """For a reader: the run may have been planned, or planned afresh, since the folder was opened."""
        if self.spec.plan.may_change:
            self.manifest = self._read("run.json", _MANIFEST)

    def read(self) -> RunRecord:
        # In the reverse of the order of writing, so that a run that is going on never names what is not there.
        state, history = self.state(), self.history()
        self.refresh()
        if history:
            state = state.model_copy(update={"draft": None})
            strategies = {entry.review.round: self.strategy(entry.review.round) for entry in history}
        elif "history.json" in self.damaged:
            raise InputError(self.damaged["history.json"])
        elif state.draft:
            history, strategies = [state.draft], {0: state.draft.strategy}
        else:
            remedy = "Wait for it" if state.status in ("queued", "running") else "Continue it with `nashflock resume`"
            raise InputError(f"The run in {self.path} has no strategy yet: it is {state.status}. {remedy}.")
        checkpoints = {round: data for round in self.checkpoint_rounds() if (data := self.checkpoint(round))}
        return RunRecord(self.manifest, state, tuple(history), tuple(self.events()), strategies, checkpoints)

    def state(self) -> RunState:
        """A run whose process has died reads as interrupted, unless a pool carries it on."""
        held = self.in_use
        state = self._read("state.json", _STATE, missing=RunState())
        in_pool = state.cluster is not None and not state.cluster.launched
        if state.status in ("queued", "running") and not (held or in_pool or self.in_use):
            return state.model_copy(update={"status": "interrupted"})
        return state

    def state_age(self) -> float:
        """The seconds since the state was written."""
        try:
            return time.time() - (self.path / "state.json").stat().st_mtime
        except OSError:
            return 0.0

    def write_state(self, state: RunState) -> None:
        write_atomically(self.path / "state.json", _STATE.dump_json(state, indent=1))

    def history(self) -> list[Milestone]:
        return self._read("history.json", _HISTORY, missing=[])

    def write_history(self, history: Sequence[Milestone]) -> None:
        write_atomically(self.path / "history.json", _HISTORY.dump_json(list(history)))

    def events(self) -> list[Event]:
        return self._read("events.json", _EVENTS, missing=[])

    def write_events(self, events: Sequence[Event]) -> None:
        write_atomically(self.path / "events.json", _EVENTS.dump_json(list(events), indent=1))

    def strategy(self, round: int) -> bytes:
        path = self._archive("strategies", round)
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Restore it from a copy.") from error

    def write_strategy(self, round: int, strategy: bytes) -> None:
        write_atomically(self._archive("strategies", round), strategy)

    def checkpoint_rounds(self) -> list[int]:
        """Newest first."""
        names = (path.stem for path in (self.path / "checkpoints").glob("*.npz"))
        return sorted((int(name) for name in names if name.isdecimal()), reverse=True)

    def checkpoint(self, round: int) -> bytes:
        """Empty if a newer checkpoint has just replaced it."""
        try:
            return self._archive("checkpoints", round).read_bytes()
        except FileNotFoundError:
            return b""

    def write_checkpoint(self, round: int, snapshot: bytes, *, prune: bool = True) -> None:
        write_atomically(self._archive("checkpoints", round), snapshot)
        for old in [kept for kept in self.checkpoint_rounds() if prune and kept <= round][KEPT_CHECKPOINTS:]:
            self._archive("checkpoints", old).unlink(missing_ok=True)

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Makes this process the folder's only writer, and clears away what a killed one left."""
        with lock.hold(self.path / ".lock"):
            # A copy by way of git or a ZIP file may have lost the folders that were empty.
            for kind in ("strategies", "checkpoints"):
                with suppress(OSError):
                    (self.path / kind).mkdir(exist_ok=True)
            for leftover in (self.path / ".stop", *self.path.glob("**/.*.partial")):
                leftover.unlink(missing_ok=True)
            yield

    @property
    def in_use(self) -> bool:
        return lock.is_held(self.path / ".lock")

    def request_stop(self) -> None:
        """Asks the process that holds the folder to stop, from any host that sees the folder."""
        lock.require_own(self.path / ".lock")
        write_atomically(self.path / ".stop", b"", mode=0o600)

    @property
    def stop_requested(self) -> bool:
        try:
            return lock.is_own((self.path / ".stop").lstat().st_uid, self.path)
        except FileNotFoundError:
            return False

    def _archive(self, kind: str, round: int) -> Path:
        return self.path / kind / f"{round:010d}.npz"

    def _read(self, name: str, shape: TypeAdapter[T], missing: T | None = None) -> T:
        path = self.path / name
        if missing is not None and not path.exists():
            return missing
        try:
            return shape.validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"]))
            cause = f"{where}: {problem['msg']}" if where else problem["msg"]
            # Sound JSON with other fields is not torn, and may hold what another release can read.
            if missing is None or problem["type"] != "json_invalid":
                raise InputError(f"{path} is damaged ({cause}). Restore it from a copy.") from None
            if name not in self.damaged:
                self.damaged[name] = f"{path} is damaged ({cause}), and is ignored. Resuming the run writes it anew."
                logger.warning(self.damaged[name])
            return missing


def _write_manifest(path: Path, manifest: Manifest) -> None:
    write_atomically(path / "settings.toml", settings_file(manifest.spec).encode())
    current = manifest.model_copy(update={"format": FORMAT_VERSION})
    write_atomically(path / "run.json", _MANIFEST.dump_json(current, indent=1))


def _refuse_newer(manifest: Path) -> None:
    try:
        version = int(json.loads(manifest.read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return  # Reading it in full says what is wrong.
    if version > FORMAT_VERSION:
        raise InputError(
            f"{manifest.parent} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade nashflock."
        )
