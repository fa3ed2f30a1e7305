"""Progress: a bar on a terminal or in a notebook, and elsewhere plain lines on standard error."""

import importlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nashflock.runs.journal import Observer, Progress
from nashflock_games.markup import fragment, tag
from nashflock_games.wording import amount
from nashflock_solver.core.forecast import in_words, time_left, unless_overdue

if TYPE_CHECKING:
    from rich.console import Console

logger = logging.getLogger(__name__)

_QUIET_SECONDS = 15.0
_NOTEBOOK_SECONDS = 0.5


def in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def show_progress(*, as_log: bool = False) -> Iterator[Observer]:
    """With `as_log`, lines go to the log, whatever standard error is."""
    if not as_log and in_notebook():
        with _notebook_bar() as observer:
            yield observer
        return
    if not as_log and sys.stderr.isatty():
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_interactive:
            with _bar(console) as observer:
                yield observer
            return
    lines = _Lines(as_log)
    with _every(_QUIET_SECONDS / 5, lines.break_silence):
        yield lines


@contextmanager
def notices_shown() -> Iterator[None]:
    """For Python, where nobody may be listening to the log."""
    package = logging.getLogger("nashflock")
    if package.hasHandlers():
        yield
        return
    handler, level = logging.StreamHandler(), package.level
    package.addHandler(handler)
    package.setLevel(logging.INFO)
    try:
        yield
    finally:
        package.removeHandler(handler)
        package.setLevel(level)


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """From a thread, since one evaluation or compilation of a large game can take minutes."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _count(progress: Progress, iteration: int) -> str:
    return f"{iteration:,}/{progress.plan.iterations:,}"


def _place(progress: Progress) -> str:
    """A black box's plays say more than its iterations, which leave out calibration and evaluation."""
    if progress.plan.scales.black_box:
        return f"{progress.plays:,} plays"
    return f"iteration {_count(progress, progress.plan.iteration(progress.round))}" if progress.plan.stages else ""


def _left(progress: Progress) -> str:
    """One process reports nothing while it fits or evaluates, so its last word may be old."""
    return time_left(unless_overdue(progress.seconds_left, time.monotonic() - progress.time))


def _workers(progress: Progress) -> str:
    return "" if progress.workers is None else f"{progress.workers} worker{'s' * (progress.workers != 1)}"


class _Lines:
    """A line for each review, and one now and then so that a slow run does not look dead."""

    def __init__(self, as_log: bool) -> None:
        self._as_log = as_log
        self._shown: set[int] = set()
        self._last_line = time.monotonic()
        self._latest: Progress | None = None

    def __call__(self, progress: Progress) -> None:
        self._latest = progress
        for entry in progress.history:
            if entry.review.round not in self._shown:
                self._shown.add(entry.review.round)
                count = _count(progress, entry.review.iteration)
                left = _left(progress) if entry is progress.history[-1] and progress.plan.scales.black_box else ""
                self._write(f"{entry.seconds:7.1f} s  iteration {count}  {entry.review.evaluation}  {left}")

    def break_silence(self) -> None:
        if time.monotonic() - self._last_line <= _QUIET_SECONDS:
            return
        if (progress := self._latest) is None:
            self._write("      ...  starting")
        else:
            parts = (progress.activity, _place(progress), _workers(progress), _left(progress))
            self._write(
                "  ".join([f"{progress.seconds + time.monotonic() - progress.time:7.1f} s", *filter(None, parts)])
            )

    def _write(self, line: str) -> None:
        self._last_line = time.monotonic()
        if self._as_log:
            logger.info(line.strip(" ."))
        else:
            print(line.rstrip() + "\n", end="", file=sys.stderr, flush=True)


@contextmanager
def _bar(console: "Console") -> Iterator[Observer]:
    from rich import progress as bars

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description:<11}"),
        bars.BarColumn(bar_width=None),
        bars.TextColumn("{task.fields[figures]}"),
    )
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1.0, figures="")

        def observe(progress: Progress) -> None:
            bar.update(task, description=progress.activity, completed=progress.share_done, figures=_Figures(progress))

        yield observe


@dataclass(frozen=True)
class _Figures:
    """Worded anew each time that a bar is drawn."""

    progress: Progress

    def __str__(self) -> str:
        progress = self.progress
        latest = progress.history[-1] if progress.history else progress.draft
        nashconv = f"NashConv {amount(latest.review.evaluation.nashconv, 3)}" if latest else ""
        return "  ".join(filter(None, (_place(progress), nashconv, _workers(progress), _left(progress))))


@contextmanager
def _notebook_bar() -> Iterator[Observer]:
    """Plain HTML that is replaced in place, which needs no widgets."""
    display, due = importlib.import_module("IPython.display").display, 0.0
    latest: list[Progress] = []

    def shown(share: float, text: str) -> dict[str, str]:
        bar = tag("progress", value=f"{share:.3f}", max="1", style="margin-right: 1em")
        return {"text/html": fragment(bar, tag("span", text)), "text/plain": text}

    def observe(progress: Progress) -> None:
        nonlocal due
        # The last word before a long fit must be shown.
        is_news = not latest or latest[0].activity != progress.activity
        latest[:] = [progress]
        if is_news or time.monotonic() >= due:
            due = time.monotonic() + _NOTEBOOK_SECONDS
            handle.update(shown(progress.share_done, f"{progress.activity}  {_Figures(progress)}"), raw=True)

    handle = display(shown(0, "starting"), raw=True, display_id=True)
    try:
        yield observe
    finally:
        for progress in latest:
            share = 1 if progress.activity == "saving" else progress.share_done
            handle.update(shown(share, f"ended after {in_words(progress.seconds)}  {_place(progress)}"), raw=True)
