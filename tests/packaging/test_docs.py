import typer.main

import nashflock as nf
from nashflock.cli.app import app
from nashflock.config import RUN_KEYS
from nashflock_solver.core.setting_parser import setting_fields
from support.command import ROOT


def unmentioned(names, page):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if f"`{name}" not in text]


def test_every_command_setting_and_public_name_is_documented():
    assert unmentioned(typer.main.get_command(app).commands, "cli.md") == []
    assert unmentioned([*RUN_KEYS, *setting_fields()], "settings.md") == []
    assert unmentioned(nf.__all__, "python.md") == []
