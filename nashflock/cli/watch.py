"""`nashflock status --watch`: a run's convergence and workers, live in the terminal."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from nashflock.cli.summary import outlook
from nashflock.runs.status import RunStatus
from nashflock_coordinator.connection import ClusterError
from nashflock_games.wording import amount, span

REFRESH_SECONDS = 0.5
SHOWN_WORKERS = 8
SHOWN_EVENTS = 3
AXIS_WIDTH = 10
# The bit of each dot in a braille character, by row and column.
BRAILLE_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


def watch(fetch: Callable[[], RunStatus], console: Console | None = None) -> None:
    """Follows a run until it ends or Ctrl-C is pressed. Where there is no terminal, prints a line at each change."""
    console = console or Console()
    first = fetch()
    with contextlib.suppress(KeyboardInterrupt):
        if console.is_interactive:
            _show_live(_follow(first, fetch), console)
        else:
            _show_lines(_follow(first, fetch), console)


def _follow(status: RunStatus, fetch: Callable[[], RunStatus]) -> Iterator[RunStatus]:
    yield status
    while status.active:
        time.sleep(REFRESH_SECONDS)
        try:
            status = fetch()
        except ClusterError as error:
            status = status.model_copy(update={"error": f"{error} Trying again."})
        yield status


def _show_live(statuses: Iterator[RunStatus], console: Console) -> None:
    recent: deque[tuple[float, int]] = deque(maxlen=20)
    with Live(console=console, auto_refresh=False) as live:
        for status in statuses:
            recent.append((time.monotonic(), status.iteration))
            (then, before), (now, after) = recent[0], recent[-1]
            speed = (after - before) / (now - then) if status.active and after > before else None
            live.update(view(status, speed, console), refresh=True)


def _show_lines(statuses: Iterator[RunStatus], console: Console) -> None:
    shown = None
    for status in statuses:
        news = f"{_state(status)}  {_nashconv(status)}  {_crew(status)}  {status.error or ''}"
        if news != shown:
            shown = news
            console.print(
                _plain(f"iteration {status.iteration:,}/{status.iterations:,}  {news}".rstrip()), soft_wrap=True
            )


def view(status: RunStatus, speed: float | None, console: Console) -> RenderableType:
    """One screen. The chart takes the lines that the rest leaves."""
    count = f"iteration {status.iteration:,} of {status.iterations:,}"
    pace = f", {speed:,.{0 if speed >= 10 else 2}f} a second" if speed else ""
    progress = Table.grid(padding=(0, 2))
    progress.add_row(
        ProgressBar(status.iterations or 1, status.iteration, width=min(30, console.width // 4)),
        f"{count}{pace}",
        str(timedelta(seconds=round(status.seconds))),
    )
    title = Text.assemble(
        _plain(status.run, "bold"), "  ", _plain(status.game.rpartition("/")[2]), "  ", _state(status)
    )
    above = Group(title, progress, _plain(" ".join(outlook(status)), "dim"), Text(_nashconv(status), "bold"))
    below = Group("", *_workers(status), *_notes(status))
    used = len(console.render_lines(Group(above, below)))
    height = min(max(console.height - used - 3, 3), 16)
    curve = features(status.history, min(console.width, 120) - AXIS_WIDTH - 1, height, console.options.ascii_only)
    return Group(above, *curve, below)


def features(history: Sequence[tuple[int, float]], width: int, height: int, ascii_only: bool = False) -> list[Text]:
    """NashConv against iteration, on a logarithmic scale. A reading of 0 is drawn at the bottom."""
    positive = [value for _, value in history if 0 < value < math.inf]
    if len(history) < 2 or not positive or width < 10:
        return []
    top, bottom = max(positive), min(*positive, max(positive) / 2)
    iterations = [iteration for iteration, _ in history]
    depths = np.log(top / np.clip([value for _, value in history], bottom, top)) / math.log(top / bottom)
    # One more sample than there are columns of dots: each column joins its two ends, so steep parts have no gaps.
    edges = np.interp(np.linspace(iterations[0], iterations[-1], 2 * width + 1), iterations, depths)
    dots = np.rint(edges * (4 * height - 1)).astype(int)
    cells = [[0] * width for _ in range(height)]
    for column in range(2 * width):
        upper, lower = sorted(dots[column : column + 2])
        for row in range(upper, lower + 1):
            cells[row // 4][column // 2] |= BRAILLE_DOTS[row % 4][column % 2]
    lines = []
    for number, line in enumerate(cells):
        labelled = number == height - 1 or (number % 3 == 0 and number < height - 2)
        label = f"{top * (bottom / top) ** (number / (height - 1)):.2g}" if labelled else ""
        drawn = "".join(" " if not cell else "*" if ascii_only else chr(0x2800 + cell) for cell in line)
        lines.append(Text.assemble((f"{label:>{AXIS_WIDTH - 2}} {'|' if ascii_only else '│'}", "dim"), (drawn, "cyan")))
    first, last = f"{iterations[0]:,}", f"iteration {iterations[-1]:,}"
    return [*lines, Text(" " * AXIS_WIDTH + first + last.rjust(width - len(first)), "dim")]


def _workers(status: RunStatus) -> list[RenderableType]:
    if not status.active:
        return []
    workers = sorted(
        [*status.workers, *status.refused], key=lambda worker: (worker.id != status.coordinator, worker.id)
    )
    table = Table.grid(padding=(0, 2), pad_edge=True)
    for worker in workers[:SHOWN_WORKERS]:
        role = "coordinator" if worker.id == status.coordinator else worker.state
        reason = f": {worker.refusal}" if worker.refusal else ""
        table.add_row(_plain(worker.id), _plain(worker.host), f"pid {worker.pid}", _plain(role + reason))
    if len(workers) > SHOWN_WORKERS:
        table.add_row(f"and {len(workers) - SHOWN_WORKERS} more")
    return [Text(_crew(status), "bold"), table]


def _notes(status: RunStatus) -> Iterator[Text]:
    for event in status.events[-SHOWN_EVENTS:]:
        line = _plain(f"{event.time.astimezone():%H:%M:%S}  {event.message}".partition("\n")[0], "dim")
        line.no_wrap, line.overflow = True, "crop"
        yield line
    yield from map(_plain, status.advice)
    if status.error:
        yield _plain(status.error, "red")
    if status.active:
        yield Text("Ctrl-C leaves this view. The run goes on.", "dim")


def _state(status: RunStatus) -> str:
    return f"{status.status} ({status.ending.replace('_', ' ')})" if status.ending else status.status


def _nashconv(status: RunStatus) -> str:
    if status.nashconv is None or status.low is None or status.high is None:
        return "NashConv not measured yet"
    target = f", target {status.target:g}" if status.target else ""
    quality = f", {status.quality}" if status.quality else ""
    return f"NashConv {amount(status.nashconv, 3)} ({span(status.low, status.high)}){target}{quality}"


def _crew(status: RunStatus) -> str:
    if not status.active:
        return ""
    count = f"{len(status.workers)} worker{'s' * (len(status.workers) != 1)}"
    if status.coordinator is None:
        return f"{count}, no coordinator"
    return f"{count}, epoch {status.epoch}" if status.epoch else count


def _plain(text: str, style: str = "") -> Text:
    """Users' text, with neither markup nor terminal commands."""
    return Text("".join(char if char.isprintable() or char == "\n" else "?" for char in text), style)
