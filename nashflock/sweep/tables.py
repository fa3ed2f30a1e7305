"""A sweep as CSV files."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from nashflock.sweep.grid import as_text
from nashflock.sweep.results import SweepResult
from nashflock_solver.storage.files import write_atomically

_RUN_COLUMNS = ("status", "ending", "iterations_run", "nashconv", "low", "high", "distance", "payoffs", "seconds")
# What a spreadsheet would run as a formula, also after blanks and in full-width forms.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    text = as_text(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def as_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Text is always quoted, so that a spreadsheet that splits at semicolons cannot start a formula within it."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _runs(result: SweepResult) -> Iterator[Sequence[Any]]:
    yield *result.sweep.vary, "seed", *_RUN_COLUMNS, "digest", "folder", "quality", "relative_nashconv"
    for run in result.runs:
        state, found = run.state, run.state.final and run.state.final.evaluation
        figures = (found.nashconv, found.low, found.high, found.distance) if found else (None,) * 4
        ending = state.status, state.ending, run.iterations, *figures, state.payoffs, round(state.seconds, 3)
        verdict = (found.quality, found.relative_nashconv) if found else (None, None)
        folder = str(run.folder.relative_to(result.out))
        yield *run.trial.values.values(), run.trial.seed, *ending, state.digest, folder, *verdict


def _history(result: SweepResult) -> Iterator[Sequence[Any]]:
    yield *result.sweep.vary, "seed", "iteration", "seconds", "nashconv", "low", "high"
    for run in result.runs:
        for milestone in run.history:
            review, found = milestone.review, milestone.review.evaluation
            figures = round(milestone.seconds, 3), found.nashconv, found.low, found.high
            yield *run.trial.values.values(), run.trial.seed, review.iteration, *figures


def _summary(result: SweepResult) -> Iterator[Sequence[Any]]:
    yield *result.sweep.vary, "seeds", "iteration", "mean_nashconv", "low", "high"
    for curve in result.curves:
        columns = (array.tolist() for array in (curve.iterations, curve.mean, curve.low, curve.high))
        for point in (*zip(*columns, strict=True), ("final", *curve.final)):
            yield *curve.values.values(), curve.seeds, *point


def write_tables(result: SweepResult) -> None:
    for name, rows in {"runs": _runs, "history": _history, "summary": _summary}.items():
        write_atomically(result.out / f"{name}.csv", as_csv(rows(result)))
