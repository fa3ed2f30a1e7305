"""A run folder that this process holds, with all that is needed to carry its run on."""

import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nashflock.runs.journal import Journal, Observer, Stopped
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import overdue_milestones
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

    def run(self, observer: Observer | None = None) -> None:
        """Returns once the run has finished or was stopped. Whatever it raises, the folder can be resumed."""
        journal = self.journal
        if journal.state.status == "finished":
            return
        journal.observer = observer
        try:
            journal.begin(alone=self.placement.alone)
            self._compute()
        except Stopped:
            journal.update(status="stopped")
        except KeyboardInterrupt:
            self._end("interrupted", None)
            raise
        except Exception as error:
            self._end("failed", str(error) or repr(error))
            raise
        journal.show("saving")
        if self.report and journal.state.status == "finished":
            try_report(self.folder, self.code.game if self.code else None)

    def _compute(self) -> None:
        placement = self.placement
        if self.code is not None and overdue_milestones(self.journal):
            from nashflock.runs.alone import make_up_reviews

            make_up_reviews(self.journal, self.code.game, self.code.optimizer)
        if placement.redis_url is not None:
            from nashflock.runs.clustered import run_in_pool

            run_in_pool(self.journal, placement, placement.redis_url)
        elif placement.workers is not None:
            from nashflock.runs.clustered import run_on_launched_cluster

            run_on_launched_cluster(self.journal, placement, placement.workers)
        else:
            from nashflock.runs.alone import run_alone

            assert self.code is not None
            run_alone(self.journal, self.code.game, self.code.optimizer, placement.metrics_port)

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
