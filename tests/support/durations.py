"""A pytest plug-in that starts the longest files first, so that no core is left idle at the end."""

import json
from collections import Counter
from pathlib import Path

import pytest

# Seconds, by tier and file.
RECORD = Path(__file__).parents[1] / "durations.json"


def tier_of(markers):
    return next((tier for tier in ("system", "slow") if tier in markers), "default")


def longest_first(parts, seconds):
    """The files of `parts`, which are (tier, file). One with a part that was never timed may be long, so it leads."""
    totals = Counter()
    for tier, file in set(parts):
        totals[file] += seconds.get(tier, {}).get(file, float("inf"))
    return sorted(totals, key=lambda file: (-totals[file], file))


class Recorder:
    def __init__(self):
        self._seconds = Counter()

    def pytest_runtest_logreport(self, report):
        self._seconds[tier_of(report.keywords), report.nodeid.partition("::")[0]] += report.duration

    def pytest_sessionfinish(self, session):
        record = json.loads(RECORD.read_text())
        for (tier, file), seconds in self._seconds.items():
            record.setdefault(tier, {})[file] = round(seconds)
        present = {
            tier: {file: seconds for file, seconds in files.items() if (session.config.rootpath / file).exists()}
            for tier, files in record.items()
        }
        RECORD.write_text(json.dumps(present, indent=1, sort_keys=True) + "\n")


def pytest_addoption(parser):
    parser.addoption("--record-durations", action="store_true", help=f"update {RECORD.name} for the files that run")


def pytest_configure(config):
    if config.option.record_durations and not hasattr(config, "workerinput"):
        config.pluginmanager.register(Recorder())


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Within a file the order is kept: its tests may share a cluster."""
    parts = {item: (tier_of(item.keywords), item.nodeid.partition("::")[0]) for item in items}
    files = longest_first(parts.values(), json.loads(RECORD.read_text()))
    items.sort(key=lambda item: files.index(parts[item][1]))
