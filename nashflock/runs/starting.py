"""From what the user asked for to a run folder. Whatever can be refused without the game is refused first."""

import itertools
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nashflock.runs.job import Job
from nashflock.runs.journal import Journal
from nashflock.runs.placement import Placement
from nashflock.runs.stored import StoredRun
from nashflock_games.errors import InputError
from nashflock_games.game import BlackBox
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.setting_parser import parse_settings, setting_fields
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.runtime import configure_jax, library_versions
from nashflock_solver.storage.files import storage_error
from nashflock_solver.storage.records import Manifest
from nashflock_solver.storage.run_folder import RunFolder, require_vacant

if TYPE_CHECKING:
    from nashflock.runs.code import Code

logger = logging.getLogger(__name__)

RUNS_FOLDER = Path("runs")


@dataclass(frozen=True)
class RequestedRun:
    spec: RunSpec
    code: "Code"
    placement: Placement
    out: Path | None
    report: bool

    @contextmanager
    def job(self, path: Path | None, *, kept: bool = True) -> Iterator[Job]:
        """Without a `path`, in a fresh folder. It is removed again if the game or the settings are refused."""
        manifest = Manifest(created=datetime.now(UTC), versions=library_versions(), fingerprint="", spec=self.spec)
        place = path or RUNS_FOLDER
        made = [folder for folder in (place, *place.absolute().parents) if not folder.exists()]
        if path is None:
            made.insert(0, path := fresh_folder(self.spec.game.name))
        with RunFolder.create(path, manifest) as folder:
            job = Job(Journal(folder), self.placement, self.code, self.report)
            for what, reference in (("game", self.spec.game), ("optimizer", self.spec.optimizer)):
                if kept and reference and reference.name.startswith("<"):
                    logger.warning(f"The {what} has no file. To resume this run, give it again: {what}=...")
            try:
                yield job
            finally:
                if job.refused:
                    _remove(path, made)


def _remove(path: Path, made: list[Path]) -> None:
    with suppress(OSError):
        for entry in path.iterdir():
            if entry.name != "lost+found":
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        for folder in made:
            folder.rmdir()


def request(config: Mapping[str, Any], *, default_parent: Path | None = None) -> RequestedRun:
    """Loads the game. Plays nothing, and writes nothing.

    `default_parent` is where the caller will make the run's folder if the config names none.
    """
    from nashflock.runs.code import Code, find_game, find_optimizer, is_own_optimizer
    from nashflock.runs.given import opened, read_givens

    start = opened(config.get("start"))
    if config.get("game") is None and isinstance(start, StoredRun):
        config = _going_on_from(start, config)
    if config.get("game") is None:
        raise InputError("Name a game, or a config file that names one. `nashflock games` lists the built-in games.")
    placement = Placement.of(config)
    own_optimizer = is_own_optimizer(config.get("optimizer"))
    keys = [key for key in setting_fields() if key in config and not (key == "optimizer" and own_optimizer)]
    settings = parse_settings({key: config[key] for key in keys})
    out = None if config.get("out") is None else Path(config["out"]).expanduser()
    if out is not None:
        require_vacant(out)
        _require_writable(out)
    elif default_parent is not None and not placement.detach:
        _require_writable(default_parent)
    placement.require_available()
    if placement.redis_url is not None:
        _require_pool(placement, placement.redis_url)

    configure_jax()
    game = find_game(config["game"], config.get("options"), placement=placement)
    optimizer, optimizer_ref = find_optimizer(config["optimizer"], placement) if own_optimizer else (None, None)
    code = Code(*game, optimizer, optimizer_ref, by_name=isinstance(config["game"], str))
    blank = RunPlan.blank(settings.seed, isinstance(code.game, BlackBox))
    spec = RunSpec(game=code.game_ref, settings=settings, plan=blank, optimizer=code.optimizer_ref)
    stated = {"names": code.game.names, **read_givens(code, settings, config.get("fixed"), start)}
    return RequestedRun(spec.model_copy(update=stated), code, placement, out, config.get("report", True))


def _going_on_from(start: StoredRun, config: Mapping[str, Any]) -> dict[str, Any]:
    """A start alone names its own game, with its options and its fixed players."""
    from nashflock.runs.code import obstacle_to_loading

    manifest = start._record.manifest
    earlier, options = manifest.spec, config.get("options") or {}
    own: dict[str, Any] = {"game": earlier.game.name, "options": {**earlier.game.options, **options}}
    if obstacle := obstacle_to_loading(manifest, earlier.game):
        if start._game is None:
            raise InputError(f"The game of the start, {earlier.game.name}, {obstacle}. Name the game as well.")
        own = {"game": start._game}
    return {"fixed": earlier.fixed, **config, **own}


def fresh_folder(game: str) -> Path:
    """Makes an empty folder under runs/, named for the game and the time."""
    stem = "-".join(re.findall(r"[A-Za-z0-9_]+", game.rpartition(":")[2]))[:60] or "run"
    first = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    for name in itertools.chain([first], (f"{first}-{number}" for number in itertools.count(2))):
        if not (path := RUNS_FOLDER / name).exists():
            try:
                path.mkdir(parents=True)
                break
            except FileExistsError:
                continue
            except OSError as error:
                raise InputError(f"{storage_error(path, error)} Choose a place for the run with --out.") from None
    return path


def _require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        fault = "may not be written to" if nearest.is_dir() else "is not a folder"
        raise InputError(f"No run can be kept in {folder}: {nearest} {fault}. Choose a place for the run with --out.")


def _require_pool(placement: Placement, url: str) -> None:
    from nashflock_coordinator.client import Client
    from nashflock_coordinator.connection import checked_name

    with Client(url, placement.pool_name) as client:
        taken = client.runs()
        client.require_writable()
        if placement.detach and not client.workers():
            logger.warning("The pool has no workers yet. The run will wait for `nashflock worker --redis URL`.")
    if placement.name is not None and checked_name("run", placement.name) in taken:
        raise InputError(f"The pool already has a run named {placement.name}. Choose another name, or fetch that run.")
