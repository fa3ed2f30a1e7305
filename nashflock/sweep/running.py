"""Runs whatever a sweep still lacks, and writes its tables and its plot."""

import logging
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from nashflock.launch.ray_session import require_ray
from nashflock.launch.threads import usable_cores
from nashflock.runs.changes import compare
from nashflock.runs.code import Code, game_of_run
from nashflock.sweep.grid import MANIFEST, Sweep
from nashflock.sweep.launchers import Exit, Work, run_locally, run_on_ray
from nashflock.sweep.plot import write_plot
from nashflock.sweep.results import Outcome, SweepResult
from nashflock.sweep.tables import write_tables
from nashflock_games.errors import InputError
from nashflock_games.loading.load import same_source
from nashflock_solver.runtime import configure_jax
from nashflock_solver.storage import lock
from nashflock_solver.storage.files import storage_error, write_atomically
from nashflock_solver.storage.run_folder import RunFolder

logger = logging.getLogger(__name__)


def run_sweep(
    game: str,
    *,
    out: str | PathLike[str],
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int | Sequence[int] = 5,
    options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    backend: str = "local",
    ray_address: str | None = None,
) -> SweepResult:
    """Solves a named game for every combination of `vary` and every seed. A run that fails stops no other."""
    sweep = Sweep.of(game, vary or {}, seeds, options or {}, settings or {})
    check_placement(jobs, backend, ray_address)
    return carry_out(sweep, Path(out), jobs, backend, ray_address)


def check_placement(jobs: int | None, backend: str, ray_address: str | None) -> None:
    if backend not in ("local", "ray"):
        raise InputError(f"Unknown backend {backend!r}. Valid backends: local, ray.")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}.")
    if ray_address and backend != "ray":
        raise InputError("--ray-address needs --backend ray.")
    if backend == "ray":
        require_ray()


def carry_out(sweep: Sweep, out: Path, jobs: int | None, backend: str, ray_address: str | None) -> SweepResult:
    out = out.expanduser().absolute()
    sweep = _prepare(sweep, out)
    with lock.hold(out / ".lock"):
        write_atomically(out / MANIFEST, sweep.model_dump_json(indent=1).encode())
        trials = {out / "runs" / trial.name: trial for trial in sweep.trials}
        works = [
            Work(sweep.config(trial), folder, sweep.game.x64)
            for folder, trial in trials.items()
            if Outcome.read(trial, folder).nashconv is None
        ]
        logger.info("Sweeping %s into %s: %d of %d runs to go", sweep.game.name, out, len(works), len(trials))
        errors: dict[Path, str | None] = {}
        try:
            with closing(_launch(works, jobs, backend, ray_address)) as exits:
                for done, (folder, _, errors[folder]) in enumerate(exits, start=len(trials) - len(works) + 1):
                    nashconv = Outcome.read(trials[folder], folder).nashconv
                    result = "did not finish" if nashconv is None else f"NashConv {nashconv:.3g}"
                    logger.info("[%d/%d] %s: %s", done, len(trials), trials[folder], result)
        finally:
            # Also after Ctrl-C, so that the files show what has finished.
            runs = [Outcome.read(trial, folder, errors.get(folder)) for folder, trial in trials.items()]
            found = SweepResult.of(sweep, out, runs)
            write_tables(found)
            write_plot(found)
    return found


def _launch(works: list[Work], jobs: int | None, backend: str, address: str | None) -> Generator[Exit, None, None]:
    if works and backend == "ray":
        yield from run_on_ray(works, jobs, address)
    elif works:
        yield from run_locally(works, jobs or usable_cores())


def _prepare(sweep: Sweep, out: Path) -> Sweep:
    """Makes or checks the folder. A sweep that began there in 64 bits goes on in them."""
    if (out / MANIFEST).exists():
        earlier = Sweep.read(out)
        # If every run was refused, the mended sweep may take the folder.
        if any(out.glob("runs/*/run.json")):
            sweep.require_comparable(earlier, out)
        if lock.is_held(out / ".lock"):
            raise InputError(f"The sweep in {out} is going on in another process. Wait for it, or end it first.")
        _require_same_game(sweep, out)
        if earlier.game.x64 and same_source(sweep.game, earlier.game):
            sweep = sweep.in_64_bits()
    elif out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists, and is neither an empty folder nor a sweep's. Choose another place.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        if not (out / MANIFEST).exists():
            write_atomically(out / MANIFEST, sweep.model_dump_json(indent=1).encode())
        (out / "runs").mkdir(exist_ok=True)
    except OSError as error:
        raise storage_error(out, error) from error
    return sweep


def _require_same_game(sweep: Sweep, out: Path) -> None:
    """The hash of its source does not show a change to its data. One run stands for all with the same options."""
    manifests = {}
    for path in sorted(out.glob("runs/*/run.json")):
        with suppress(InputError):
            if (manifest := RunFolder(path.parent).manifest).spec.identity:
                manifests[repr(manifest.spec.game.options)] = manifest
    for manifest in manifests.values():
        configure_jax()
        code = Code(*game_of_run(manifest, sweep.game.name), by_name=True)
        if change := compare(manifest.spec, code).change:
            raise InputError(
                f"{out} holds a sweep of a game that has changed since: {change.cause}. It is never overwritten. "
                "Choose another folder."
            )
