import dataclasses
import inspect
import re
import tomllib

import pytest
import typer.main
import yaml

import nashflock as nf
import nashflock.methods
from nashflock.cli.app import app
from nashflock.config import RUN_KEYS
from nashflock.tuning import Tuning
from nashflock_solver.core.setting_parser import setting_fields
from nashflock_solver.evaluation.result import Deviation, PlayerEvaluation
from support.command import ROOT
from support.manual import PAGES

API = (ROOT / "docs/api.md").read_text()
SECTIONS = dict(re.findall(r"^### `([\w.]+)`\n(.*?)(?=^#|\Z)", API, re.DOTALL | re.MULTILINE))
# Users get these from nashflock, and never make them.
RESULTS = ("Solution", "Evaluation", "Run", "CheckReport")
# Members that only nashflock's own packages use.
INTERNAL = {
    "CheckReport": {"cost_is_per_play", "doubts", "known_plays"},
    "Evaluation": {"by_player", "named", "names", "outweighed", "statistic", "tables", "with_caveat"},
}


def unmentioned(names, page):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if f"`{name}" not in text]


def test_every_command_and_setting_is_documented():
    assert unmentioned(typer.main.get_command(app).commands, "cli.md") == []
    assert unmentioned([*RUN_KEYS, *setting_fields()], "settings.md") == []


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def members(kind):
    """Public attributes and fields, with the parameters of the methods among them."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("nashflock")]
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names = (names | set(getattr(kind, "model_fields", ()))) - INTERNAL.get(kind.__name__, set())
    methods = [vars(base)[name] for base in ours for name in names if inspect.isfunction(vars(base).get(name))]
    return names.union(*map(parameters, methods))


def written_as_code(section):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", SECTIONS[section]))))


def test_the_reference_has_a_section_for_each_public_name_and_no_other():
    assert set(SECTIONS) == {*nf.__all__, "nashflock.methods"}
    assert set(nashflock.methods.__all__) - written_as_code("nashflock.methods") == set()


@pytest.mark.parametrize("name", [name for name in nf.__all__ if not name.endswith("Error")])
def test_the_reference_has_every_parameter_and_member(name):
    public = getattr(nf, name)
    wanted = members(public) if name in RESULTS else parameters(public)
    wanted |= {"solve": set(Tuning.__annotations__), "Evaluation": members(PlayerEvaluation) | members(Deviation)}.get(
        name, set()
    )
    assert wanted - written_as_code(name) == set()


def anchors(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.+)", text, re.M)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        destination = page.parent / path if path else page
        assert destination.exists(), path
        assert not anchor or anchor in anchors(destination), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    index = (ROOT / "docs/README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"({page.name})" not in index] == ["README.md"]


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert [citation[key] for key in ("title", "version", "license")] == [
        project[k] for k in ("name", "version", "license")
    ]
