"""A run folder that this process holds, with all that is needed to carry its run on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nashflock.runs.journal import Journal, Observer, Stopped
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import overdue_milestones
from nashflock_games.errors import GameError, InputError, TooManyFailures
from nashflock_solver.runtime import configure_jax
from nashflock_solver.storage.files import StorageError
from nashflock_solver.storage.records import Status
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from nashflock.runs.code import Code
    from nashflock_games.game import AnyGame

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    journal: Journal
    placement: Placement
    # A pool's workers have their own copy, so a run can be resumed there without it.
    code: "Code | None"
    report: bool

    @property
    def folder(self) -> RunFolder:
        return self.journal.folder

    @property
    def refused(self) -> bool:
        """The game or the settings were turned down before the run was planned."""
        return self.journal.refused

    def prepare(self) -> None:
        """Checks the game now, so that a caller who will not wait for the run hears of its faults.

        A run in this process is also planned, if that is quick.
        """
        from nashflock.runs.preparing import check_and_outline, is_quick_to_plan, plan_here

        assert self.code is not None
        with self._attending():
            check_and_outline(self.journal, self.code, self.placement)
            if self.placement.alone and is_quick_to_plan(self.journal):
                plan_here(self.journal, self.code, self.placement)

    def run(self, observer: Observer | None = None) -> None:
        """Returns once the run has finished or was stopped. Whatever it raises, the folder can be resumed."""
        journal = self.journal
        if journal.state.status == "finished":
            return
        journal.observer = observer
        with self._attending():
            self._compute()
        journal.show("saving")
        if self.report and journal.state.status == "finished":
            try_report(self.folder, self.code.game if self.code else None)

    @contextmanager
    def _attending(self) -> Iterator[None]:
        try:
            self.journal.begin(alone=self.placement.alone)
            yield
        except Stopped:
            self.journal.update(status="stopped")
        except KeyboardInterrupt:
            self._end("interrupted", None)
            raise
        except TooManyFailures as error:
            self._end("failed", str(error))
            raise GameError(str(error)) from None
        except Exception as error:
            self.journal.refused = isinstance(error, InputError) and not self.journal.spec.plan.stages
            self._end("failed", str(error) or repr(error))
            raise

    def _compute(self) -> None:
        journal, placement, code = self.journal, self.placement, self.code
        if code is not None and not journal.spec.plan.stages:
            from nashflock.runs.preparing import check_and_outline

            check_and_outline(journal, code, placement)
        if code is not None and overdue_milestones(journal):
            from nashflock.runs.alone import make_up_reviews

            make_up_reviews(journal, code)
        if placement.redis_url is not None:
            from nashflock.runs.clustered import run_in_pool

            return run_in_pool(journal, placement, placement.redis_url)
        assert code is not None
        if placement.workers is not None:
            from nashflock.runs.clustered import run_on_launched_cluster

            return run_on_launched_cluster(journal, code, placement)
        from nashflock.runs.alone import run_alone

        return run_alone(journal, code, placement)

    def _end(self, status: Status, error: str | None) -> None:
        # On a full disk this cannot be written either, and the folder reads as interrupted.
        with suppress(StorageError):
            if self.journal.state.status == "finished":
                self.journal.update()
            else:
                self.journal.update(status=status, error=error, final=None, ending=None)


def try_report(folder: RunFolder, game: "AnyGame | None") -> None:
    """A run that has finished does not fail for want of its pictures."""
    try:
        from nashflock.report.page import write_report
        from nashflock.runs.code import named_game

        configure_jax()
        write_report(folder.read(), folder.path, game or named_game(folder.spec.game))
    except Exception as error:
        logger.warning("The run is saved, but its report is not: %s. `nashflock report` tries again.", error)
