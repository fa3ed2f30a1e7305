"""The paper's six experiments: NashConv during training, for noise of 0 to 3 dimensions. Run it again to resume."""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import nashflock as nf
from nashflock.sweep.plot import draw_curves
from nashflock.sweep.results import Band, SweepResult, band
from nashflock.sweep.running import run_sweep

GAMES = (
    "blotto",
    "blotto-random-budgets",
    "auction-asymmetric-information",
    "auction-complete-information",
    "chopstick",
    "visibility",
)
DIMENSIONS = (0, 1, 2, 3)
FULL = {"preset": "paper", "iterations": 10**8, "evaluations": 20}
# Fewer, larger steps along the same path: iterations * learning_rate is 100, as in the paper.
SMALL = {
    "preset": "paper",
    "iterations": 8000,
    "learning_rate": 0.0125,
    "directions": 32,
    "batch": 64,
    "evaluations": 6,
    "evaluation_payoffs": 10**6,
}
# "As good as" allows this much more NashConv.
MARGIN = 1.25


def mean_nashconv(result: SweepResult, dimension: int, after: float) -> Band:
    """Each seed's mean reading after the given fraction of training, and their mean with its 95% band."""
    runs = [run for run in result.runs if run.trial.values["noise_dim"] == dimension]
    readings = [
        [m.review.evaluation.nashconv for m in run.history if m.review.iteration > after * run.iterations]
        for run in runs
    ]
    return band([float(np.mean(own)) for own in readings])


def worse(first: Band, second: Band) -> str:
    if first.low > second.high:
        return "held"
    return "did not hold" if first.high < second.low else "not resolved: the bands overlap"


def as_good(first: Band, second: Band) -> str:
    if first.mean <= MARGIN * second.mean:
        return "held"
    return "did not hold" if first.low > second.high else "not resolved: the bands overlap"


def shown(value: Band) -> str:
    return f"{value.mean:.3f} ({value.low:.3f} to {value.high:.3f})"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def findings(results: dict[str, SweepResult]) -> str:
    late = {game: [mean_nashconv(result, d, after=0.5) for d in DIMENSIONS] for game, result in results.items()}
    whole = [mean_nashconv(results["visibility"], d, after=0) for d in DIMENSIONS]
    claims: list[tuple[str, Any, Band, Band]] = [
        *((f"{game}: 0 is worse than 3", worse, late[game][0], late[game][3]) for game in GAMES),
        ("blotto: 1 is worse than 2", worse, late["blotto"][1], late["blotto"][2]),
        ("blotto: 2 is as good as 3", as_good, late["blotto"][2], late["blotto"][3]),
        ("chopstick: 2 is as good as 3", as_good, late["chopstick"][2], late["chopstick"][3]),
        *((f"visibility, over all of training: 1 is worse than {d}", worse, whole[1], whole[d]) for d in (2, 3)),
    ]
    levels = [[game, *map(shown, bands)] for game, bands in late.items()]
    verdicts = [[claim, f"{shown(a)} against {shown(b)}", test(a, b)] for claim, test, a, b in claims]
    return (
        table(["game", *(f"noise_dim={d}" for d in DIMENSIONS)], levels)
        + "\n"
        + table(["claim about noise_dim", "NashConv", "verdict"], verdicts)
    )


def plot_curves(results: dict[str, SweepResult], path: Path) -> None:
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    for axes, (game, result) in zip(figure.subplots(2, 3).flat, results.items(), strict=True):
        draw_curves(axes, result.curves)
        axes.set_title(game, loc="left")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(DIMENSIONS), frameon=False)
    figure.savefig(path, dpi=100)


def plot_blotto(result: SweepResult, path: Path) -> None:
    corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    hexagon = np.array([[2, 1, 0], [1, 2, 0], [0, 2, 1], [0, 1, 2], [1, 0, 2], [2, 0, 1]]) / 3
    figure = Figure(figsize=(12, 3), layout="constrained")
    for axes, run in zip(
        figure.subplots(1, len(DIMENSIONS)), (r for r in result.runs if not r.trial.seed), strict=True
    ):
        points = nf.load(run.folder).sample(0, n=5000, seed=0) @ corners
        axes.fill(*corners.T, fill=False, color="black", linewidth=0.8)
        axes.fill(*(hexagon @ corners).T, fill=False, color="grey", linestyle="--")
        axes.scatter(*points.T, s=2 if np.ptp(points, axis=0).any() else 30, alpha=0.4, linewidths=0)
        axes.set(aspect="equal", title=f"noise_dim={run.trial.values['noise_dim']}")
        axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's size: 20 seeds of 10^8 single-play steps")
    parser.add_argument("--seeds", type=int, help="3, or 20 with --full")
    parser.add_argument("--out", type=Path, help="runs/reproduction, or runs/reproduction-full")
    parser.add_argument("--jobs", type=int, help="runs at a time; one for each core by default")
    parser.add_argument("--backend", choices=["local", "ray"], default="local")
    parser.add_argument("--ray-address")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("nashflock.sweep").setLevel(logging.INFO)

    out = arguments.out or Path("runs/reproduction-full" if arguments.full else "runs/reproduction")
    results = {
        game: run_sweep(
            game,
            out=out / game,
            vary={"noise_dim": DIMENSIONS},
            seeds=arguments.seeds or (20 if arguments.full else 3),
            settings=FULL if arguments.full else SMALL,
            jobs=arguments.jobs,
            backend=arguments.backend,
            ray_address=arguments.ray_address,
        )
        for game in GAMES
    }
    if unfinished := [f"{run.folder}: {run.error}" for result in results.values() for run in result.unfinished]:
        raise SystemExit("These runs did not finish:\n" + "\n".join(unfinished))
    plot_curves(results, out / "reproduction.png")
    plot_blotto(results["blotto"], out / "reproduction-blotto.png")
    text = findings(results)
    (out / "findings.md").write_text(text, encoding="utf-8")
    print(f"{text}\nThe tables and the pictures are in {out}.")


if __name__ == "__main__":
    main()
