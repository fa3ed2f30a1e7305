"""report.html: one page that needs no other file, with its figures beside it as PNG."""

import json
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from nashflock.answers import answer_table, answers
from nashflock.report.canvas import data_url, png
from nashflock.report.document import document
from nashflock.report.figures import figures
from nashflock.report.moves import Moves
from nashflock.report.scenes import shown_players, strategy_holders
from nashflock_games.game import AnyGame
from nashflock_games.markup import folded, table, tag
from nashflock_games.wording import amount, numbers, span, with_error
from nashflock_solver.givens import whole_strategy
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


def _moves(record: RunRecord, images: dict[str, bytes]) -> Iterator[Element]:
    moves = Moves(record, None)
    for number, move in enumerate(moves.shown, 1):
        yield tag("h3", f"Move {number}: {move}")
        yield _image(images[f"move_{number}"], f"The strategies at the move {move}")
    if len({agent.move for agent in moves.strategy.scales.agents}) > len(moves.shown):
        yield _note(f"The pictures show the first {len(moves.shown)} moves.")
    if any(moves.strategy.observation_sizes):
        yield _note(
            "Each panel varies one observed number, and holds the others at a typical observation. Beside the path of "
            "play, a strategy is less exact, and NashConv does not vouch for it."
        )


def _by_move(record: RunRecord) -> Iterator[Element]:
    result = record.best.evaluation.named(record.spec.names)
    rows = [
        (
            record.spec.names.player(index),
            with_error(own.payoff, own.payoff_error),
            *(("fixed", "") if own.fixed else (amount(own.gap, 3), span(own.low, own.high))),
        )
        for index, own in enumerate(result.players)
    ]
    yield table(("Player", "Payoff", "Gap", "Range of the gap"), rows)
    headings, moves = result.by_move()
    if moves:
        yield table([heading.capitalize() for heading in headings], moves)
    else:
        yield tag("p", "No deviation was found that surely gains anything.")


def _by_player(record: RunRecord) -> Iterator[Element]:
    rows = []
    for index, player in enumerate(record.best.evaluation.players):
        best = player.deviation
        seen = numbers(best.observation, 12, 3) if best.observation else "nothing"
        gap = amount(player.gap, 3), span(player.low, player.high), seen, numbers(best.action, 12, 3)
        gain = with_error(best.gain, player.deviation_error) if player.deviation_error else amount(best.gain, 3)
        cells = ("fixed", *[""] * 4) if player.fixed else (*gap, gain)
        rows.append((record.spec.names.player(index), with_error(player.payoff, player.payoff_error), *cells))
    yield table(("Player", "Payoff", "Gap", "Range of the gap", "On seeing", "It would play", "And gain"), rows)


def _equilibrium(record: RunRecord, images: dict[str, bytes]) -> Iterator[Element]:
    result, spec = record.best.evaluation, record.spec
    strategy = whole_strategy(spec, record.strategy(record.best.round))
    yield tag("h2", "The equilibrium" if result.quality == "close" else "The strategies that were found")
    if found := answers(strategy, spec.names.of_agents(strategy.scales.agents)):
        headings, rows = answer_table(found)
        yield table([heading.capitalize() for heading in headings], rows)
    yield from (
        _moves(record, images)
        if strategy.scales.agents
        else [_image(images["equilibrium"], "The solution's strategies")]
    )
    if any(strategy.observation_sizes):
        yield _note("Where an action varies, the line is its median, and the band holds four fifths of it.")
    if not strategy.scales.agents and len(shown := shown_players(record)) < len(strategy_holders(record)):
        yield _note(f"Of {len(result.players)} players, the pictures show the {len(shown)} with the largest gaps.")
    facts = [("NashConv", amount(result.nashconv, 3), span(result.low, result.high))]
    if result.distance is not None and result.distance_kind:
        facts.append((f"{_DISTANCES[result.distance_kind]} to the known equilibrium", amount(result.distance, 3), ""))
    facts += [(f"Expected {name}", value, remark) for name, value, remark in result.by_statistic()]
    cards = (tag("div", tag("dt", name), tag("dd", value), tag("dd", more, kind="note")) for name, value, more in facts)
    yield tag("dl", *cards)
    yield _note("NashConv is what the players together would gain by best-responding. It is 0 at an equilibrium.")
    if result.statistic_ranges:
        yield _note("A statistic's range at the equilibrium allows for sampling and for the solution's own error.")


def _deviations(record: RunRecord, images: dict[str, bytes]) -> Iterator[Element]:
    result = record.best.evaluation
    yield tag("h2", "Payoffs and the most profitable deviations")
    yield tag("p", "A player's gap is its average gain from best-responding. Its best single deviation may gain more.")
    if "gaps" in images:
        yield _image(images["gaps"], "Each player's gap, with its range")
    yield from (_by_move if record.spec.plan.scales.agents else _by_player)(record)
    yield _note("A figure after ± is a standard error of sampling only. It leaves out the solution's own error.")
    yield _image(images["deviations"], "The strategy, with the best responses to it marked")
    yield _note(" ".join([result.description, *result.caveats]))


def _training(record: RunRecord, images: dict[str, bytes]) -> Iterator[Element]:
    yield tag("h2", "NashConv over time")
    yield _image(images["nashconv"], "NashConv and its range against the iteration")
    rows = [
        (
            f"{entry.review.iteration:,}",
            f"{entry.seconds:.1f}",
            entry.review.stage,
            amount(e.nashconv, 3),
            span(e.low, e.high),
        )
        for entry in record.history
        for e in [entry.review.evaluation]
    ]
    yield folded("The figures behind the curve", table(("Iteration", "Seconds", "Stage", "NashConv", "Range"), rows))
    yield tag("h2", "Strategies over time")
    yield tag("p", "Actions sampled from the strategy, from the start of training to its result.")
    yield _image(images["strategies"], "Sampled actions at stages of training")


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
    rows += [("start", source) for source in spec.start.sources.values()] if spec.start else []
    rows += [(f"fixed: {spec.names.player(p)}", own) for p, own in spec.fixed.sources.items()] if spec.fixed else []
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


def write_report(record: RunRecord, folder: Path, game: AnyGame | None = None, format: str = "png") -> Path:
    """Writes the page and its figures into the folder, as PNG and in `format`, and returns the page's path."""
    pictures = figures(record, game)
    images = {name: png(figure) for name, figure in pictures.items()}
    if format != "png":
        pictures.save(folder, format)
    name = (game and game.name) or record.spec.game.title
    sections = (_equilibrium, _deviations, _training) if images else ()
    results = [part for section in sections for part in section(record, images)] or [_note("Nothing is evaluated yet.")]
    for figure, image in images.items():
        write_atomically(folder / f"{figure}.png", image)
    page = folder / "report.html"
    write_atomically(
        page, document(f"{name} - nashflock", *_heading(record, name), *results, *_settings(record), *_events(record))
    )
    return page
