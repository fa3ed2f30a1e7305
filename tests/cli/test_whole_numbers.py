import inspect
import json

import pytest
import typer

from nashflock.cli.app import app
from nashflock.cli.parsing import whole_number
from nashflock.runs.placement import Placement
from support.command import nashflock


def test_sample_reads_counts_with_an_exponent(undisturbed):
    words = ("--samples", "1e3", "--grid", "2.0", "--player", "1e0", "--seed", "1e1", "--json")
    drawn = nashflock("sample", undisturbed["out"], *words).out
    assert len(json.loads(drawn)["players"][0]["actions"]) == 2000
    assert (
        drawn == nashflock("sample", undisturbed["out"], "-n", 1000, "--grid", 2, "-p", 1, "--seed", 10, "--json").out
    )


def test_every_whole_number_of_every_command_may_have_an_exponent():
    group, read = typer.main.get_command(app), {}
    for name, command in group.commands.items():
        hints = inspect.get_annotations(inspect.unwrap(command.callback))
        for parameter in command.params:
            if "int" in str(getattr(hints[parameter.name], "__origin__", "")):
                value = parameter.process_value(typer.Context(command), ["2e1"] if parameter.multiple else "2e1")
                read[name, parameter.name] = value[0] if parameter.multiple else value
    assert {("scale", "workers"), ("sweep", "jobs"), ("worker", "port"), ("sample", "players")} < set(read)
    assert {repr(value) for value in read.values()} == {"20"}


@pytest.mark.parametrize("text", ["1.5", "1e-3", "nan", "inf", "1e999999999", "many", "1,000"])
def test_what_is_not_a_whole_number_is_refused(text):
    assert "not a whole number" in nashflock("sample", "run", "--samples", text, status=2).err


def test_a_large_seed_keeps_its_digits():
    assert whole_number("9.007199254740993e15") == 2**53 + 1


def test_a_config_file_may_write_workers_and_ports_with_an_exponent():
    placement = Placement.of({"workers": 1e1, "metrics_port": 9e3})
    assert repr((placement.workers, placement.metrics_port)) == "(10, 9000)"
