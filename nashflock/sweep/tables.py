"""A sweep as tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from nashflock.sweep.rankings import rankings
from nashflock.sweep.results import CONFIDENCE, Estimate, Measurement, SweepResult
from nashflock.table_output import as_csv, unused
from nashflock_games.wording import amount, span, with_range
from nashflock_solver.storage.files import write_atomically

_SHOWN_STATISTICS = 4
_RUN_COLUMNS = ("status", "ending", "iterations_run", "nashconv", "low", "high", "distance", "payoffs", "seconds")
RANKING_COLUMNS = ("statistic", "key", "held", "highest", "lowest", "unranked", "verdict")
_NOTES = {
    "equilibrium": "In brackets is the range at the equilibrium, allowing for sampling and the solutions' own error.",
    "unbounded": "Unbounded: a solution is too rough to tell where the statistic lies at the equilibrium.",
    "sampling": f"Sampling only: a run has no range, and the {CONFIDENCE:.0%} band omits the solutions' own error.",
}


def _range_cells(found: Measurement | None) -> tuple[Any, ...]:
    return (found.low, found.high, found.covers) if found and found.covers != "sampling" else (math.nan, math.nan, None)


def _written(cells: Sequence[Any]) -> Sequence[Any]:
    """Leaves the ends of an unbounded range empty, since a spreadsheet would read -inf as a formula."""
    return [None if cell in (-math.inf, math.inf) else cell for cell in cells]


def run_rows(result: SweepResult, as_file: bool = True) -> Iterator[Sequence[Any]]:
    """The headings first."""
    headings = [*result.sweep.vary, "seed", *_RUN_COLUMNS, "digest", "folder", "quality", "relative_nashconv"]
    measures, statistics = result.measures, result.statistics
    payoffs = [measure.name for measure in measures if measure.player is not None]
    for measure in measures:
        headings.append(unused(measure.name, [*headings, *payoffs]) if measure.player is None else measure.name)
    for name in headings[len(headings) - len(measures) :][: len(statistics)]:
        headings += [unused(f"{name}_{part}", headings) for part in ("low", "high", "covers")]
    yield headings
    for run in result.runs:
        state, found = run.state, run.state.final and run.state.final.evaluation
        figures = (found.nashconv, found.low, found.high, found.distance) if found else (None,) * 4
        ending = state.status, state.ending, run.iterations, *figures, state.payoffs, round(state.seconds, 3)
        verdict = (found.quality, found.relative_nashconv) if found else (None, None)
        folder = str(run.folder.relative_to(result.out))
        own = run.measures
        measured = [own[measure].value if measure in own else None for measure in measures]
        ranges = [cell for measure in statistics for cell in _range_cells(own.get(measure))]
        measured += _written(ranges) if as_file else ranges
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
    yield *result.sweep.vary, "seeds", "outcome", *Estimate._fields
    for curve in result.curves:
        for measure, estimate in curve.measures.items():
            yield *curve.values.values(), curve.seeds, measure.name, *_written(estimate)


def _rankings(result: SweepResult) -> Iterator[Sequence[Any]]:
    yield RANKING_COLUMNS
    for ranking in rankings(result):
        yield [getattr(ranking, column) for column in RANKING_COLUMNS]


def _in_words(estimate: Estimate) -> str:
    if math.isnan(estimate.mean):
        return amount(estimate.mean)
    if estimate.covers == "unbounded":
        return f"{amount(estimate.mean)} (unbounded)"
    mean, ends = with_range(estimate.mean, estimate.low, estimate.high)
    if estimate.covers == "sampling":
        ends = f"{ends}, sampling only" if estimate.low < estimate.high else "no range"
    return f"{mean} ({ends})"


def summary_tables(result: SweepResult) -> list[tuple[list[str], list[list[Any]]]]:
    """Headings and rows for people: of NashConv, and of the first few statistics."""
    rows = [
        [
            curve.label,
            curve.seeds,
            amount(curve.final.mean, 3),
            span(curve.final.low, curve.final.high) if curve.seeds > 1 else "",
            ", ".join(f"{count} {quality}" for quality, count in curve.qualities.items()),
        ]
        for curve in result.curves
    ]
    tables = [(["values", "seeds", "mean NashConv", "95% interval", "quality"], rows)]
    if shown := result.statistics[:_SHOWN_STATISTICS]:
        rows = [[c.label, *(_in_words(c.measures[m]) if m in c.measures else "" for m in shown)] for c in result.curves]
        tables.append((["values", *(measure.name for measure in shown)], rows))
    return tables


def summary_notes(result: SweepResult) -> list[str]:
    """What the bands in those tables cover."""
    shown = result.statistics[:_SHOWN_STATISTICS]
    estimates = (curve.measures.get(measure, Estimate()) for curve in result.curves for measure in shown)
    kinds = {own.covers for own in estimates if own.covers != "sampling" or own.low < own.high}
    return [note for kind, note in _NOTES.items() if kind in kinds]


def write_tables(result: SweepResult) -> None:
    tables = {"runs": run_rows, "history": _history, "summary": _summary, "outcomes": _outcomes, "rankings": _rankings}
    for name, rows in tables.items():
        write_atomically(result.out / f"{name}.csv", as_csv(rows(result)))
