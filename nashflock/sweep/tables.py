"""A sweep as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from nashflock.sweep.results import SweepResult
from nashflock.table_output import as_csv, unused
from nashflock_games.wording import amount, span
from nashflock_solver.storage.files import write_atomically

_SHOWN_STATISTICS = 4
_RUN_COLUMNS = ("status", "ending", "iterations_run", "nashconv", "low", "high", "distance", "payoffs", "seconds")


def run_rows(result: SweepResult) -> Iterator[Sequence[Any]]:
    """The headings first."""
    headings = [*result.sweep.vary, "seed", *_RUN_COLUMNS, "digest", "folder", "quality", "relative_nashconv"]
    measures = result.measures
    payoffs = [measure.name for measure in measures if measure.player is not None]
    for measure in measures:
        headings.append(unused(measure.name, [*headings, *payoffs]) if measure.player is None else measure.name)
    yield headings
    for run in result.runs:
        state, found = run.state, run.state.final and run.state.final.evaluation
        figures = (found.nashconv, found.low, found.high, found.distance) if found else (None,) * 4
        ending = state.status, state.ending, run.iterations, *figures, state.payoffs, round(state.seconds, 3)
        verdict = (found.quality, found.relative_nashconv) if found else (None, None)
        folder = str(run.folder.relative_to(result.out))
        measured = (run.measures.get(measure, [None])[0] for measure in measures)
        yield *run.trial.values.values(), run.trial.seed, *ending, state.digest, folder, *verdict, *measured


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


def _outcomes(result: SweepResult) -> Iterator[Sequence[Any]]:
    yield *result.sweep.vary, "seeds", "outcome", "mean", "low", "high"
    for curve in result.curves:
        for measure, band in curve.measures.items():
            yield *curve.values.values(), curve.seeds, measure.name, *band


def summary_table(result: SweepResult) -> tuple[list[str], list[list[Any]]]:
    """Headings and rows for people, with the first few statistics."""
    shown = [measure for measure in result.measures if measure.player is None][:_SHOWN_STATISTICS]
    rows = [
        [
            curve.label,
            curve.seeds,
            amount(curve.final.mean, 3),
            span(curve.final.low, curve.final.high) if curve.seeds > 1 else "",
            ", ".join(f"{count} {quality}" for quality, count in curve.qualities.items()),
            *(amount(curve.measures[measure].mean) if measure in curve.measures else "" for measure in shown),
        ]
        for curve in result.curves
    ]
    return ["values", "seeds", "mean NashConv", "95% interval", "quality", *(own.name for own in shown)], rows


def write_tables(result: SweepResult) -> None:
    for name, rows in {"runs": run_rows, "history": _history, "summary": _summary, "outcomes": _outcomes}.items():
        write_atomically(result.out / f"{name}.csv", as_csv(rows(result)))
