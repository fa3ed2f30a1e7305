"""report.html: one page that needs no other file, with its figures beside it as PNG."""

import json
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from nashflock.report.canvas import data_url, png
from nashflock.report.figures import figures
from nashflock.report.markup import document, folded, table, tag
from nashflock.report.scenes import numbers, shown_players
from nashflock_games.game import AnyGame
from nashflock_solver.evaluation.result import span
from nashflock_solver.storage.files import write_atomically
from nashflock_solver.storage.records import RunRecord

_DISTANCES = {"rmse": "RMSE", "wasserstein": "Wasserstein distance"}
_MOST_EVENTS = 500


def _note(text: str) -> Element:
    return tag("p", text, kind="note")


def _image(image: bytes, description: str) -> Element:
    return tag("img", src=data_url(image), alt=description)


def _heading(record: RunRecord, name: str) -> Iterator[Element]:
    state, plan = record.state, record.spec.plan
    ending = f" ({state.ending.replace('_', ' ')})" if state.ending else ""
    yield tag("h1", name)
    yield _note(
        f"{state.status.capitalize()}{ending} at iteration {plan.iteration(state.round):,} of {plan.iterations:,}, "
        f"after {state.seconds:,.1f} s and {state.payoffs:,} payoffs."
    )
    if state.error:
        yield tag("pre", state.error)
    if record.history:
        result = record.best.evaluation
        yield tag("p", result.verdict, kind=f"verdict {result.quality}")
    for sentence in record.advice:
        yield tag("p", sentence, kind="warning")


def _result(record: RunRecord, images: dict[str, bytes]) -> Iterator[Element]:
    result = record.best.evaluation
    facts = [("NashConv", f"{result.nashconv:.3g}"), ("Its range", span(result.low, result.high))]
    if result.distance is not None and result.distance_kind:
        facts.append((f"{_DISTANCES[result.distance_kind]} to the known equilibrium", f"{result.distance:.3g}"))
    facts += [(f"Expected {name}", f"{value:.4g}") for name, value in result.statistics.items()]
    yield tag("dl", *(tag("div", tag("dt", label), tag("dd", value)) for label, value in facts))
    yield tag("h2", "NashConv over time")
    yield tag("p", "NashConv is what the players together would gain by best-responding. It is 0 at an equilibrium.")
    yield _image(images["nashconv"], "NashConv and its range against the iteration")
    yield _note(" ".join([result.description, *result.caveats]))
    rows = [
        (
            f"{entry.review.iteration:,}",
            f"{entry.seconds:.1f}",
            entry.review.stage,
            f"{e.nashconv:.3g}",
            span(e.low, e.high),
        )
        for entry in record.history
        for e in [entry.review.evaluation]
    ]
    yield folded("The figures behind the curve", table(("Iteration", "Seconds", "Stage", "NashConv", "Range"), rows))


def _strategies(record: RunRecord, images: dict[str, bytes]) -> Iterator[Element]:
    players, shown = record.best.evaluation.players, shown_players(record)
    yield tag("h2", "Strategies")
    yield tag("p", "Actions sampled from the strategy, from the start of training to its result.")
    yield _image(images["strategies"], "Sampled actions at stages of training")
    if 1 < len(shown) < len(players):
        yield _note(f"Of {len(players)} players, these are player 0 and those with the largest gaps.")
    yield tag("h2", "Most profitable deviations")
    yield tag("p", "A player's gap is its average gain from best-responding. Its best single deviation may gain more.")
    headings = ("Player", "Payoff", "Gap", "Range of the gap", "On seeing", "It would play", "And gain")
    rows = [
        (
            index,
            f"{player.payoff:.4g} ± {player.payoff_error:.2g}",
            f"{player.gap:.3g}",
            span(player.low, player.high),
            numbers(player.deviation.observation, 12, 3) if player.deviation.observation else "nothing",
            numbers(player.deviation.action, 12, 3),
            f"{player.deviation.gain:.3g}",
        )
        for index, player in enumerate(players)
    ]
    yield table(headings, rows)
    yield _image(images["deviations"], "The strategy, with the best responses to it marked")


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _settings(record: RunRecord) -> Iterator[Element]:
    spec = record.spec
    chosen = {"preset": spec.settings.preset, "seed": spec.settings.seed}
    chosen |= spec.settings.model_dump(mode="json", exclude_defaults=True)
    rows = [
        ("game", spec.game.name),
        *((f"option {name}", _as_text(value)) for name, value in spec.game.options.items()),
    ]
    rows += [(name, _as_text(value)) for name, value in chosen.items()]
    rows += [("optimizer", spec.optimizer.name)] if spec.optimizer else []
    rows += [("digest", record.state.digest)] if record.state.digest else []
    rows += [("versions", ", ".join(f"{name} {version}" for name, version in record.manifest.versions.items()))]
    yield tag("h2", "Settings")
    yield table(("Setting", "Value"), rows)
    stages = [stage.model_dump(mode="json", exclude={"name"}) for stage in spec.plan.stages]
    names = dict.fromkeys(name for stage in stages for name in stage)
    decided = [(name, *(_as_text(stage.get(name, "")) for stage in stages)) for name in names]
    yield folded("What the preset decided", table(("Stage", *(stage.name for stage in spec.plan.stages)), decided))


def _events(record: RunRecord) -> Iterator[Element]:
    yield tag("h2", "Cluster events")
    if not record.events:
        yield _note("None were recorded." if record.state.cluster else "None: the run took place in one process.")
        return
    if len(record.events) > _MOST_EVENTS:
        yield _note(f"The last {_MOST_EVENTS} of {len(record.events):,}. All are in events.json.")
    rows = [(f"{e.time:%Y-%m-%d %H:%M:%S %Z}", e.kind, e.message) for e in record.events[-_MOST_EVENTS:]]
    yield table(("Time", "Kind", "Event"), rows)


def write_report(record: RunRecord, folder: Path, game: AnyGame | None = None) -> Path:
    """Writes the page and its figures into the folder, and returns the page's path."""
    images = {name: png(figure) for name, figure in figures(record, game).items()}
    name = (game and game.name) or record.spec.game.name.rpartition("/")[2]
    results = (
        [*_result(record, images), *_strategies(record, images)] if images else [_note("Nothing is evaluated yet.")]
    )
    for figure, image in images.items():
        write_atomically(folder / f"{figure}.png", image)
    page = folder / "report.html"
    write_atomically(
        page, document(f"{name} - nashflock", *_heading(record, name), *results, *_settings(record), *_events(record))
    )
    return page
