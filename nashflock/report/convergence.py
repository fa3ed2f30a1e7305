"""NashConv over a run, with its range. Each stage has a panel, since their iterations are of unlike sizes."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from nashflock.report.canvas import DEVIATION, FAINT, KNOWN, LEARNED, panel_grid, plain_ticks
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.storage.records import RunRecord


def nashconv_figure(record: RunRecord) -> Figure:
    plan, best, target = record.spec.plan, record.best, record.spec.settings.target
    stages = [(index, list(own)) for index, own in groupby(record.reviews, lambda review: plan.locate(review.round)[0])]
    figure, [panels] = panel_grid(1, len(stages), 8.2 / len(stages), 2.6, footer=0.3)

    # An estimate can be zero and a high end infinite, which the axis cannot show: they are drawn on its ends.
    levels = np.append(_ranges([*record.reviews, best], 0, np.inf)[1:], target or 0)
    levels = drawn if len(drawn := levels[(levels > 0) & np.isfinite(levels)]) else np.array([1e-6])
    floor, ceiling = max(levels.min() / 3, levels.max() * 1e-8), levels.max() * 2
    for axes, (index, reviews) in zip(panels, stages, strict=True):
        iterations = list(map(_place, reviews))
        low, middle, high = _ranges(reviews, floor, ceiling)
        axes.fill_between(iterations, low, high, color=LEARNED, alpha=0.2, linewidth=0, label="range")
        axes.vlines(iterations, low, high, color=LEARNED, alpha=0.3)
        axes.plot(iterations, middle, "o-", color=LEARNED, markersize=3.5, clip_on=False, label="NashConv")
        if plan.locate(best.round)[0] == index:
            place = next(_place(review) for review in reviews if review.round == best.round)
            _mark_best(axes, best, place, floor, ceiling)
        if target:
            axes.axhline(target, color=KNOWN, linestyle="--", linewidth=1, label="target")
        if len(plan.stages) > 1:
            axes.set_title(plan.stages[index].name)
        first = sum(stage.iterations for stage in plan.stages[:index])
        _scale(axes, first, max(iterations[-1], first + 1), floor, ceiling, 7 // len(stages) + 1)
        axes.set_xlabel("plays" if reviews[0].by_stage else "iteration")
        axes.tick_params(labelleft=axes is panels[0])
    panels[0].set_ylabel("NashConv")
    legend = {label: mark for axes in panels for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="lower center", ncols=4)
    return figure


def _place(review: EvaluationRecord) -> int:
    """A stage that checks itself is measured by its plays."""
    return review.training_payoffs if review.by_stage else review.iteration


def _ranges(reviews: list[EvaluationRecord], floor: float, ceiling: float) -> np.ndarray:
    results = [review.evaluation for review in reviews]
    return np.clip([(result.low, result.nashconv, result.high) for result in results], floor, ceiling).T


def _mark_best(axes: Axes, best: EvaluationRecord, place: int, floor: float, ceiling: float) -> None:
    low, middle, high = _ranges([best], floor, ceiling)
    label = "solution, on fresh samples" if best.final else "best so far"
    spread = [middle - low, high - middle]
    cap = 3 if np.isfinite(best.evaluation.high) else 0
    axes.errorbar([place], middle, spread, fmt="D", color=DEVIATION, capsize=cap, zorder=5, label=label)


def _scale(axes: Axes, first: int, last: int, floor: float, ceiling: float, ticks: int) -> None:
    margin = 0.04 * (last - first)
    axes.set(yscale="log", ylim=(floor, ceiling), xlim=(first - margin, last + margin))
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if ceiling > 300 * floor else (1, 2, 5)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(plain_ticks())
    axes.grid(axis="y", color=FAINT, linewidth=0.4)
