"""How a run ended, for people and as JSON."""

import math
import shlex
import textwrap
from pathlib import Path
from typing import Any

from nashflock.cli.output import table
from nashflock.runs.status import RunStatus, place_in_queue
from nashflock_games.running.failures import Tally
from nashflock_games.wording import amount, span
from nashflock_solver.core.forecast import time_left
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.storage.records import RunState, best_review
from nashflock_solver.storage.run_folder import RunFolder

_ENDINGS = {
    "completed": "Training is complete.",
    "converged": "It converged, so the later stages were not needed.",
    "target_reached": "The target was reached.",
    "time_limit": "The time limit was reached.",
}
_WITHOUT_RESPONSES: Any = {"responses": True, "moves": {"__all__": {"responses"}}}
_DISTANCES = {"rmse": "RMSE", "wasserstein": "Wasserstein"}


def headline(status: RunStatus) -> str:
    place = f"at iteration {status.iteration:,} of {status.iterations:,}" if status.iterations else "before training"
    where = f"{place}, after {status.seconds:.1f} s"
    game = status.game.rpartition("/")[2]
    return f"{game}: {status.status} {where}. {_ENDINGS.get(status.ending or '', '')}".rstrip()


def _opening(status: RunStatus) -> list[str]:
    return [headline(status), *filter(None, [status.verdict]), *status.advice]


def evaluation_lines(evaluation: Evaluation) -> list[str]:
    return [evaluation.verdict, *_figures(evaluation)]


def _figures(evaluation: Evaluation) -> list[str]:
    lines = [str(evaluation), "", *table(*evaluation.by_player()), ""]
    if (moves := evaluation.by_move())[1]:
        lines += [*table(*moves), ""]
    if evaluation.distance is not None and evaluation.distance_kind is not None:
        kind = _DISTANCES[evaluation.distance_kind]
        lines.append(f"Distance to the known equilibrium: {amount(evaluation.distance, 3)} ({kind})")
    lines += [f"Expected {name}: {evaluation.statistic(name)}" for name in evaluation.statistics]
    return [*lines, f"Method: {evaluation.description}", *evaluation.caveats]


def summary_lines(folder: RunFolder, status: RunStatus) -> list[str]:
    state = folder.state()
    lines = _opening(status)
    if (evaluation := _evaluation(folder, state)) and state.status == "finished":
        lines += ["", *_answers(folder), *_figures(evaluation), ""]
    elif evaluation:
        lines.append(f"Best so far: {evaluation}")
    cap = folder.spec.settings.max_payoffs
    lines.append(f"Payoffs used: {state.payoffs or state.tally.plays:,}" + (f" of at most {cap:,}" if cap else ""))
    lines += _failures(status, counted=bool(evaluation and state.status == "finished"))
    lines += [f"Digest: {state.digest}"] * bool(state.digest)
    lines.append(f"Results: {folder.path}")
    if report := _report(folder):
        lines.append(f"Report: {report}")
    if not status.active and state.status != "finished":
        lines.append(f"Continue with: nashflock resume {shlex.quote(str(folder.path))}")
    return lines


def summary_json(folder: RunFolder | None, status: RunStatus) -> dict[str, Any]:
    """Has the same keys however the run stands. Without a folder, what only a folder knows is null."""
    kept = {"status", "ending", "game", "nashconv", "low", "high", "target", "advice", "seconds", "digest", "error"}
    kept |= {"quality", "relative_nashconv", "failures"}
    document = status.model_dump(mode="json", include=kept) | {"iterations": status.iteration}
    if folder is None:
        return document | {"run": status.run} | dict.fromkeys(("out", "report", "payoffs_used", "evaluation"))
    state, report = folder.state(), _report(folder)
    evaluation = _evaluation(folder, state)
    return document | {
        "run": state.cluster.run if state.cluster and not state.cluster.launched else None,
        "out": str(folder.path.absolute()),
        "report": report and str(report.absolute()),
        "payoffs_used": state.payoffs,
        "evaluation": evaluation and evaluation_json(evaluation),
    }


def evaluation_json(evaluation: Evaluation) -> dict[str, Any]:
    stored = evaluation.model_dump(mode="json", exclude={"players": {"__all__": _WITHOUT_RESPONSES}})
    for key in ("statistics", "statistic_errors"):
        stored[key] = {name: None if math.isnan(value) else value for name, value in getattr(evaluation, key).items()}
    # JSON has no infinity. An end that is not bounded is null, and so is the whole range of what was never defined.
    stored["statistic_ranges"] = {
        name: None if math.isnan(ends[0]) else [end if math.isfinite(end) else None for end in ends]
        for name, ends in evaluation.statistic_ranges.items()
    }
    return stored | {"quality": evaluation.quality, "relative_nashconv": evaluation.relative_nashconv}


def status_lines(status: RunStatus) -> list[str]:
    lines = [*_opening(status), *outlook(status), *_failures(status, counted=False)]
    if status.nashconv is not None and status.low is not None and status.high is not None:
        lines.append(f"NashConv {amount(status.nashconv, 3)} ({span(status.low, status.high)})")
    lines += [f"Digest: {status.digest}"] * bool(status.digest) + [f"Error: {status.error}"] * bool(status.error)
    if status.active and not status.workers:
        lines.append("No worker is on the run.")
    if status.workers:
        rows = [
            (w.id, w.host, w.pid, w.state + (", coordinating" if w.id == status.coordinator else ""))
            for w in status.workers
        ]
        lines += ["", *table(("worker", "host", "pid", "state"), rows)]
    return lines + [f"Worker {worker.id} sits this run out: {worker.refusal}" for worker in status.refused]


def outlook(status: RunStatus) -> list[str]:
    """What a run is doing, and for how much longer."""
    if status.runs_ahead:
        return [place_in_queue(status.runs_ahead, status.seconds_to_wait)]
    if not status.phase:
        return []
    plays = f", {status.plays:,} of up to {status.planned_plays:,} plays" if status.planned_plays else ""
    return [f"Now {status.phase}{plays}, {time_left(status.seconds_left)}."]


def _failures(status: RunStatus, counted: bool) -> list[str]:
    """If they are `counted` already, that is in the evaluation's caveats."""
    found = status.failures
    if not found.failed:
        return []
    counts = Tally(failed=found.failed, retried=found.retried, left_out=found.left_out).summary or ""
    return [*[counts] * (not counted), "The first failure:", textwrap.indent(found.first_cause or "", "  ")]


def _evaluation(folder: RunFolder, state: RunState) -> Evaluation | None:
    reviews = state.shown([entry.review for entry in folder.history()])
    return best_review(folder.spec, state, reviews).evaluation.named(folder.spec.names) if reviews else None


def _answers(folder: RunFolder) -> list[str]:
    """The strategy itself, where a few numbers give it. Sampling one that is sure to mix would only cost time."""
    plan, final = folder.spec.plan, folder.state().final
    few_types = plan.scales.agents or any(
        own.observation_types or not own.observation_size for own in plan.scales.players
    )
    mixes = final and plan.stage_at(final.round).mixes and not any(space.finite for space in plan.scales.spaces)
    if not few_types or mixes:
        return []
    from nashflock.answers import answer_table, answers
    from nashflock.solution import Solution

    solution = Solution(folder.read())
    found = answers(solution._strategy, solution._strategy_names)
    return [*table(*answer_table(found)), ""] if found else []


def _report(folder: RunFolder) -> Path | None:
    page = folder.path / "report.html"
    return page if page.exists() else None
