"""The report of a real run, whose every piece of text holds markup."""

import base64
import dataclasses
import json
import math
import os
import shutil
import subprocess
from datetime import UTC, datetime
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import nashflock as nf
from nashflock.cli.summary import evaluation_json, evaluation_lines
from nashflock.report.figures import figures
from nashflock.report.page import write_report
from nashflock_solver.storage.records import Event
from nashflock_solver.storage.run_folder import RunFolder
from support.needs import require
from support.netns import isolated

MARKUP = """</title><script>document.body.remove()</script><img src=x onerror="document.body.remove()"> $\\frac & é"""


def payoffs(values, actions):
    return np.c_[-((actions[0][:, 0] - values / 2) ** 2), -((actions[1] - [0.5, 0.3, 0.2]) ** 2).sum(1)]


GAME = nf.BlackBoxGame(
    actions=[nf.Box(0, 1), nf.Simplex(3)],
    payoffs=payoffs,
    sample_state=lambda rng, n: rng.random(n),
    observe=lambda values, player: values,
    equilibrium=lambda player, seen, rng: np.tile([0.5, 0.3, 0.2], (len(seen), 1)) if player else seen / 2,
    statistics=lambda values, actions: {MARKUP: values},
    name=MARKUP,
    player_names=[MARKUP, "$x_1$"],
    action_names=[[f"bid {MARKUP}"], ["$a", "b$", "$c^$"]],
    observation_names=MARKUP,
    batched=True,
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    @property
    def images(self):
        return [base64.b64decode(a["src"].removeprefix("data:image/png;base64,")) for t, a in self.tags if t == "img"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "run"
    nf.solve(GAME, policy="pure", iterations=200, evaluations=4, max_payoffs=300_000, out=out, report=True)
    return out


@pytest.fixture(scope="module")
def record(folder):
    return RunFolder(folder).read()


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def test_a_solve_leaves_one_page_that_holds_its_figures(folder, record):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert page.images == [
        (folder / f"{name}.png").read_bytes() for name in ("equilibrium", "deviations", "nashconv", "strategies")
    ]
    assert {"script", "link", "a", "iframe"}.isdisjoint(tag for tag, _ in page.tags)
    result = record.best.evaluation
    for text in (MARKUP, f"Expected {MARKUP}", f"{result.nashconv:.3g}", f"{result.players[1].deviation.gain:.3g}"):
        assert text in page.texts
    assert set(result.by_statistic()[0][1:]) <= set(page.texts)
    assert page.texts.index(result.verdict) < page.texts.index("NashConv")
    assert page.texts[page.texts.index("max_payoffs") + 1] == "300000"


@pytest.mark.parametrize(
    ("value", "ends", "shown", "remark", "stored"),
    [
        (0.5, (0.48, 0.55), "0.5", "0.48 to 0.55 at the equilibrium", [0.48, 0.55]),
        (1000.04, (1000.01, 1000.044), "1,000.04", "1,000.01 to 1,000.04 at the equilibrium", [1000.01, 1000.044]),
        (0.5, (-math.inf, math.inf), "0.5", "the solution is too rough to bound it at the equilibrium", [None, None]),
        (math.nan, (math.nan, math.nan), "undefined", "no play gave it a value", None),
        (0.5, None, "0.5 ± 0.006", "standard error of sampling only, without the solution's own error", "absent"),
    ],
)
def test_a_statistic_is_shown_with_what_is_known_of_it(record, value, ends, shown, remark, stored):
    fields = {
        "statistics": {"x": value},
        "statistic_errors": {"x": 0.006},
        "statistic_ranges": {"x": ends} if ends else {},
    }
    result = nf.Evaluation.model_validate_json(record.best.evaluation.model_copy(update=fields).model_dump_json())
    assert f"Expected x: {shown} ({remark})" in evaluation_lines(result)
    assert {shown, remark} <= set(Page(result._repr_html_()).texts)
    document = json.loads(json.dumps(evaluation_json(result), allow_nan=False))
    assert (document["statistic_ranges"].get("x", "absent"), document["statistic_errors"]) == (stored, {"x": 0.006})


def test_the_figures_show_the_runs_own_numbers(record):
    pictures = figures(record, GAME)
    curve = pictures["nashconv"].axes[0].lines[0]
    assert list(curve.get_xdata()) == [review.iteration for review in record.reviews]
    assert curve.get_ydata()[0] == record.reviews[0].evaluation.nashconv
    start, _, _, solution, known = pictures["strategies"].axes[:5]
    assert [axes.get_title()[:9] for axes in (start, solution, known)] == ["iteration", "solution ", "known equ"]
    for axes in (solution, known):
        seen, actions = axes.lines[0].get_data()
        assert np.abs(actions - seen / 2).mean() < 0.02
    deviation = record.best.evaluation.players[0].deviation
    assert pictures["deviations"].axes[0].lines[-1].get_xydata().tolist() == [
        [*deviation.observation, *deviation.action]
    ]


def test_each_number_of_an_action_is_drawn_against_the_observed_number_that_it_follows(tmp_path):
    game = nf.BlackBoxGame(
        actions=[nf.Box(0, 1, shape=(2,))] * 2,
        payoffs=lambda values, actions: np.transpose([-((own - values[:, ::-1]) ** 2).sum(1) for own in actions]),
        sample_state=lambda rng, n: rng.random((n, 2)),
        observe=lambda values, player: values,
        action_names=[["first", "second"]] * 2,
        observation_names=[["early", "late"]] * 2,
        batched=True,
    )
    nf.solve(game, policy="pure", iterations=200, evaluations=2, max_payoffs=100_000, out=tmp_path / "r", report=False)
    panels = figures(RunFolder(tmp_path / "r").read(), game)["equilibrium"].axes
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in panels] == [("late", "first"), ("early", "second")]


def test_the_main_figure_draws_the_known_answer_over_named_axes_and_is_saved_for_a_paper(record, tmp_path):
    pictures = figures(record, GAME)
    axes = pictures["equilibrium"].axes[0]
    assert (axes.get_xlabel()[:20], axes.get_ylabel()[:24]) == (MARKUP[:20], f"bid {MARKUP[:20]}")
    for line in axes.lines:
        assert np.abs(line.get_ydata() - line.get_xdata() / 2).mean() < 0.02
    assert [line.get_linestyle() for line in axes.lines] == ["-", "--"]
    assert b"/Type3" not in pictures.save(tmp_path, "pdf")[0].read_bytes()
    drawing = ElementTree.parse(pictures.save(tmp_path, "svg")[0])
    assert {"$c^$", "$x_1$"} <= {element.text for element in drawing.iter()}
    assert not any(element.tag.endswith("script") for element in drawing.iter())


@pytest.mark.parametrize(
    "game", [None, dataclasses.replace(GAME, sample_state=lambda rng, n: 1 / 0, equilibrium=lambda *_: 1 / 0)]
)
def test_without_a_working_game_only_the_known_equilibrium_is_missing(record, game):
    shown = titles(figures(record, game)["strategies"])
    assert "iteration 0" in shown
    assert "known equilibrium" not in shown


def test_a_notebook_shows_the_plot_of_a_loaded_solution(folder):
    assert [image[1:4] for image in Page(nf.load(folder).plot()._repr_html_()).images] == [b"PNG"] * 4


def test_a_run_that_failed_before_its_first_evaluation_shows_its_error_and_events(record, tmp_path):
    state = record.state.model_copy(update={"status": "failed", "ending": None, "final": None, "error": f"! {MARKUP}"})
    event = Event(time=datetime.now(UTC), kind="left", message=f"worker {MARKUP}")
    failed = dataclasses.replace(record, state=state, history=(), strategies={}, events=(event,))
    page = Page(write_report(failed, tmp_path).read_text(encoding="utf-8"))
    assert {state.error, event.message} <= set(page.texts)
    assert page.images == []


@pytest.mark.system
def test_chromium_shows_markup_as_text(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    require(browser, "Chromium")
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags = [
        *quiet.split(),
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND",
        f"user-data-dir={tmp_path}",
        "dump-dom",
    ]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    # The page is opened alone, without the PNG files beside it.
    alone = shutil.copy(folder / "report.html", tmp_path / "alone.html")
    command = isolated([browser, *(f"--{flag}" for flag in flags), alone.as_uri()])
    page = Page(subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120).stdout)
    assert MARKUP in page.texts
    assert len(page.images) == 4
    assert "script" not in (tag for tag, _ in page.tags)
