"""What a sweep is: the runs that it asks for, and the file that records them."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import JsonValue, ValidationError

from nashflock.runs.code import find_game, is_own_optimizer
from nashflock_games.errors import InputError
from nashflock_games.loading.load import identify, same_source
from nashflock_games.reference import GameRef
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.record import Record

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
MAX_RUNS = 10_000
OPTION_PREFIX = "option."


def as_text(value: JsonValue) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def label_of(values: Mapping[str, JsonValue]) -> str:
    return ", ".join(f"{key.removeprefix(OPTION_PREFIX)}={as_text(value)}" for key, value in values.items())


@dataclass(frozen=True)
class Trial:
    """One run: a value for each varied key, and a seed."""

    values: dict[str, JsonValue]
    seed: int

    @property
    def name(self) -> str:
        """Its folder's name, which stays the same when the grid grows or is reordered."""
        ordered = dict(sorted(self.values.items()))
        readable = "-".join(re.findall(r"[A-Za-z0-9_.]+", label_of(ordered)))[:60].strip(".-") or "run"
        return f"{readable}-{hashlib.sha256(json.dumps(ordered).encode()).hexdigest()[:8]}-seed-{self.seed}"

    def __str__(self) -> str:
        return label_of({**self.values, "seed": self.seed})


class Sweep(Record):
    format: int = FORMAT_VERSION
    game: GameRef
    # What all runs share.
    options: dict[str, JsonValue]
    settings: dict[str, JsonValue]
    vary: dict[str, list[JsonValue]]
    seeds: list[int]

    @classmethod
    def of(
        cls,
        game: str,
        vary: Mapping[str, Sequence[Any]],
        seeds: int | Sequence[int],
        options: Mapping[str, Any],
        settings: Mapping[str, Any],
    ) -> Self:
        """Refuses, before anything runs, a grid in which any run would be refused for its settings or options."""
        _check_shape(vary, seeds, settings)
        fields = {"options": options, "settings": settings, "vary": {key: list(own) for key, own in vary.items()}}
        try:
            plain = json.loads(json.dumps(fields, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"A sweep's values must be finite numbers, text, or lists of them: {error}.") from None
        numbers = range(seeds) if isinstance(seeds, int) else [parse_settings({"seed": seed}).seed for seed in seeds]
        sweep = cls(game=identify(game), seeds=list(dict.fromkeys(numbers)), **plain)
        configs = [sweep.config(Trial(values, 0)) for values in sweep.combinations]
        for config in configs:
            own = ("game", "options", "fixed", "start", *["optimizer"] * is_own_optimizer(config.get("optimizer")))
            parse_settings({key: value for key, value in config.items() if key not in own})
        distinct_options = {json.dumps(config["options"]) for config in configs}
        references = [find_game(sweep.game.name, json.loads(own))[1] for own in distinct_options]
        return sweep.in_64_bits() if any(reference.x64 for reference in references) else sweep

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / MANIFEST
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] <= FORMAT_VERSION:
                return cls.model_validate(stored)
        except OSError as error:
            raise InputError(f"{folder} is not a sweep's folder: {MANIFEST}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, ValidationError):
            raise InputError(f"{path} is damaged. Restore it from a copy.") from None
        raise InputError(
            f"{folder} has format {stored['format']}, and this release reads up to {FORMAT_VERSION}. Upgrade nashflock."
        )

    def in_64_bits(self) -> Self:
        return self.model_copy(update={"game": self.game.model_copy(update={"x64": True})})

    @property
    def combinations(self) -> list[dict[str, JsonValue]]:
        return [dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values())]

    @property
    def trials(self) -> list[Trial]:
        """Seed by seed, so that a sweep that is cut short has covered the whole grid."""
        return [Trial(values, seed) for seed in self.seeds for values in self.combinations]

    def config(self, trial: Trial) -> dict[str, Any]:
        """The run, as `solve --config` takes it."""
        options, settings = dict(self.options), dict(self.settings)
        for key, value in trial.values.items():
            (options if key.startswith(OPTION_PREFIX) else settings)[key.removeprefix(OPTION_PREFIX)] = value
        # None leaves a value to its default.
        given = [{key: value for key, value in own.items() if value is not None} for own in (settings, options)]
        return {**given[0], "game": self.game.name, "seed": trial.seed, "options": given[1]}

    def require_comparable(self, earlier: "Sweep", folder: Path) -> None:
        """Values and seeds may be added or dropped. Anything else would mix unlike runs in one table."""
        differences = {
            "game, or another version of its source": not same_source(self.game, earlier.game),
            "set of game options": _as_typed(self.options) != _as_typed(earlier.options),
            "set of fixed settings": _as_typed(self.settings) != _as_typed(earlier.settings),
            "set of varied keys": self.vary.keys() != earlier.vary.keys(),
        }
        if what := next((what for what, differs in differences.items() if differs), None):
            raise InputError(
                f"{folder} holds a sweep with another {what} (see its {MANIFEST}), and is never overwritten. "
                "Choose another folder."
            )


def _as_typed(values: Mapping[str, JsonValue]) -> dict[str, str]:
    """The command hands over 3 as text where Python hands over a number."""
    return {key: as_text(value) for key, value in values.items()}


def _check_shape(vary: Mapping[str, Sequence[Any]], seeds: int | Sequence[int], settings: Mapping[str, Any]) -> None:
    if "seed" in vary or "seed" in settings:
        raise InputError("A sweep sets each run's seed itself. Use --seeds, with a count or a list: --seeds 3,4,5.")
    if fixed := {"game", "options"} & {*vary, *settings}:
        raise InputError(f"{fixed.pop()} is not a setting. A sweep has one game; vary an option as option.NAME.")
    for key, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise InputError(f"{key} needs a list of values to vary over, not {values!r}.")
        if repeated := next(([value] for index, value in enumerate(values[:MAX_RUNS]) if value in values[:index]), []):
            raise InputError(f"{key} lists {repeated[0]!r} twice. Keep one.")
    runs = math.prod(map(len, vary.values())) * (seeds if isinstance(seeds, int) else len(seeds))
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(
            f"A sweep has 1 to {MAX_RUNS:,} runs, and this one would have {runs:,}. Change --seeds or --vary."
        )
