"""NashConv over a run, with its range."""

from itertools import accumulate

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from nashflock.report.canvas import DEVIATION, FAINT, INK, KNOWN, LEARNED, panel_grid
from nashflock_solver.storage.records import RunRecord


def nashconv_figure(record: RunRecord) -> Figure:
    figure, [[axes]] = panel_grid(1, 1, 8.2, 2.6, footer=0.3)
    iterations = np.array([review.iteration for review in record.reviews])
    results = [review.evaluation for review in (*record.reviews, record.best)]
    estimates = np.array([(result.low, result.nashconv, result.high) for result in results])
    target = record.spec.settings.target

    # An estimate can be zero, which a logarithmic axis cannot show: it is drawn on the floor.
    levels = np.array([*estimates[:, 1:].ravel(), target or 0])
    levels = levels[levels > 0] if (levels > 0).any() else np.array([1e-6])
    floor, ceiling = max(levels.min() / 3, levels.max() * 1e-8), levels.max() * 2
    low, middle, high = np.maximum(estimates, floor).T
    axes.fill_between(iterations, low[:-1], high[:-1], color=LEARNED, alpha=0.2, linewidth=0, label="range")
    axes.plot(iterations, middle[:-1], "o-", color=LEARNED, markersize=3.5, clip_on=False, label="NashConv")
    spread = [[middle[-1] - low[-1]], [high[-1] - middle[-1]]]
    label = "solution, on fresh samples" if record.best.final else "best so far"
    axes.errorbar(record.best.iteration, middle[-1], spread, fmt="D", color=DEVIATION, capsize=3, zorder=5, label=label)
    if target:
        axes.axhline(target, color=KNOWN, linestyle="--", linewidth=1, label="target")

    stages, last = record.spec.plan.stages, max(iterations.max(), 1)
    starts = accumulate((stage.iterations for stage in stages), initial=0)
    for stage, start in zip(stages, starts, strict=False):
        if len(stages) > 1 and start < last:
            axes.axvline(start, color=FAINT, linewidth=0.8 if start else 0, zorder=0)
            side, place = "right" if start > 0.9 * last else "left", axes.get_xaxis_transform()
            axes.text(start, 1.01, f" {stage.name} ", ha=side, color=INK, parse_math=False, transform=place)

    axes.set(
        yscale="log", ylim=(floor, ceiling), xlim=(-0.02 * last, 1.02 * last), xlabel="iteration", ylabel="NashConv"
    )
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if ceiling > 300 * floor else (1, 2, 5)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.grid(axis="y", color=FAINT, linewidth=0.4)
    figure.legend(loc="lower center", ncols=4)
    return figure
