"""A sweep's runs, and their means over the seeds with bands."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import JsonValue

from nashflock.sweep.grid import Sweep, Trial, label_of
from nashflock_games.errors import InputError
from nashflock_games.names import Names
from nashflock_solver.storage.records import Milestone, RunState
from nashflock_solver.storage.run_folder import RunFolder

CONFIDENCE = 0.95
_RESAMPLES = 9999


class Band(NamedTuple):
    mean: float
    low: float
    high: float


def band(values: Sequence[float] | np.ndarray) -> Band:
    """The mean, with its bias-corrected and accelerated (BCa) bootstrap interval. One value has no interval."""
    from scipy.stats import bootstrap

    sample = np.sort(values)
    mean, spread = float(sample.mean()), float(np.ptp(sample))
    if not spread:
        return Band(mean, *[mean if len(sample) > 1 else np.nan] * 2)
    # Standardised, since the acceleration cubes the deviations and would underflow for tiny ones.
    standard = ((sample - mean) / spread,)
    rng = np.random.default_rng(0)
    found = bootstrap(standard, np.mean, n_resamples=_RESAMPLES, confidence_level=CONFIDENCE, method="BCa", rng=rng)
    return Band(mean, *(mean + spread * float(end) for end in found.confidence_interval))


class Measure(NamedTuple):
    """A statistic, or the payoff of a `player`."""

    name: str
    player: str | None = None


def measured_band(readings: Sequence[tuple[float, float]]) -> Band:
    """From each seed's value and standard error. On each side it is as wide as the spread or the errors ask."""
    values, errors = np.transpose([own for own in readings if not np.isnan(own[0])] or [(np.nan, np.nan)])
    if np.isnan(values).any():
        return Band(np.nan, np.nan, np.nan)
    mean, low, high = band(values)
    margin = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * np.linalg.norm(errors) / len(errors)
    return Band(mean, float(np.fmin(low, mean - margin)), float(np.fmax(high, mean + margin)))


# What a band allows for: sampling and the solutions' own error, which may have no bound, or sampling alone.
Covers = Literal["equilibrium", "unbounded", "sampling"]


class Measurement(NamedTuple):
    """Of one run: a value, its standard error, and its range at the equilibrium if it has one."""

    value: float
    error: float
    low: float = np.nan
    high: float = np.nan

    @property
    def covers(self) -> Covers:
        if np.isinf(self.low) or np.isinf(self.high):
            return "unbounded"
        return "equilibrium" if self.low <= self.high else "sampling"


class Estimate(NamedTuple):
    """A measure's mean over the seeds, with its band and the part of that which sampling alone asks for."""

    mean: float = np.nan
    low: float = np.nan
    high: float = np.nan
    covers: Covers = "sampling"
    sampling_low: float = np.nan
    sampling_high: float = np.nan

    @classmethod
    def of(cls, runs: Sequence[Measurement]) -> "Estimate":
        """The seeds share most of a solution's error, so the ends of their ranges are averaged and do not shrink."""
        runs = [run for run in runs if not np.isnan(run.value)]
        mean, low, high = measured_band([(run.value, run.error) for run in runs])
        kinds = {run.covers for run in runs}
        if "unbounded" in kinds:
            return cls(mean, -np.inf, np.inf, "unbounded", low, high)
        if kinds != {"equilibrium"}:
            return cls(mean, low, high, "sampling", low, high)
        lows, highs = np.mean([(run.low, run.high) for run in runs], axis=0)
        return cls(mean, float(np.fmin(lows, low)), float(np.fmax(highs, high)), "equilibrium", low, high)


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    folder: Path
    state: RunState
    iterations: int
    history: Sequence[Milestone]
    error: str | None
    names: Names = field(default_factory=Names)

    @classmethod
    def read(cls, trial: Trial, folder: Path, error: str | None = None) -> "Outcome":
        if not (folder / "run.json").exists():
            return cls(trial, folder, RunState(status="failed" if error else "queued"), 0, (), error)
        try:
            run = RunFolder(folder)
            state = run.state()
            iterations = run.spec.plan.iteration(state.round)
            return cls(trial, folder, state, iterations, run.history(), error or state.error, run.spec.names)
        except InputError as damage:
            return cls(trial, folder, RunState(status="failed"), 0, (), f"{damage} Or delete {folder}, to run it anew.")

    @property
    def nashconv(self) -> float | None:
        """The final evaluation's, once the run has finished."""
        return self.state.final.evaluation.nashconv if self.state.status == "finished" and self.state.final else None

    @property
    def measures(self) -> dict[Measure, Measurement]:
        """Each statistic and each player's payoff."""
        if self.nashconv is None or not self.state.final:
            return {}
        found, names = self.state.final.evaluation, self.names
        return {
            Measure(name): Measurement(
                value, found.statistic_errors.get(name, np.nan), *found.statistic_ranges.get(name, ())
            )
            for name, value in found.statistics.items()
        } | {
            Measure(f"payoff_{names.player_key(p)}", names.player(p)): Measurement(own.payoff, own.payoff_error)
            for p, own in enumerate(found.players)
        }


@dataclass(frozen=True)
class Curve:
    """One combination of values, over the seeds that have finished."""

    values: dict[str, JsonValue]
    seeds: int
    iterations: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # Of the solutions' own evaluations, which are more precise than those along the way.
    final: Band
    # How many of the solutions have each quality.
    qualities: dict[str, int] = field(default_factory=dict)
    measures: dict[Measure, Estimate] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return label_of(self.values) or "all runs"

    @classmethod
    def of(cls, runs: Sequence[Outcome]) -> "Curve":
        """Between its own milestones, and after it has ended early, a run counts with its latest reading."""
        histories = [np.array([(m.review.iteration, m.review.evaluation.nashconv) for m in r.history]).T for r in runs]
        iterations = np.unique(np.concatenate([own for own, _ in histories])).astype(int)
        readings = np.array([values[np.searchsorted(own[1:], iterations, side="right")] for own, values in histories])
        mean, low, high = np.array([band(column) for column in readings.T]).T
        final = band([run.nashconv for run in runs if run.nashconv is not None])
        qualities = Counter[str](run.state.final.evaluation.quality for run in runs if run.state.final)
        measured = [run.measures for run in runs]
        measures = {key: Estimate.of([own[key] for own in measured if key in own]) for key in measured[0]}
        verdicts = dict(qualities.most_common())
        return cls(runs[0].trial.values, len(runs), iterations, mean, low, high, final, verdicts, measures)


@dataclass(frozen=True)
class SweepResult:
    sweep: Sweep
    out: Path
    runs: list[Outcome]
    curves: list[Curve]

    @classmethod
    def of(cls, sweep: Sweep, out: Path, runs: list[Outcome]) -> Self:
        finished: dict[str, list[Outcome]] = {label_of(values): [] for values in sweep.combinations}
        for run in runs:
            if run.nashconv is not None:
                finished[label_of(run.trial.values)].append(run)
        return cls(sweep, out, runs, [Curve.of(own) for own in finished.values() if own])

    @property
    def unfinished(self) -> list[Outcome]:
        return [run for run in self.runs if run.nashconv is None]

    @property
    def measures(self) -> list[Measure]:
        """The statistics first."""
        found = dict.fromkeys(measure for curve in self.curves for measure in curve.measures)
        return sorted(found, key=lambda measure: measure.player is not None)

    @property
    def statistics(self) -> list[Measure]:
        return [measure for measure in self.measures if measure.player is None]
