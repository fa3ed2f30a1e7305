"""Validates users' settings: the common ones, and those that methods add."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from nashflock_games.errors import InputError
from nashflock_solver.core.registry import methods
from nashflock_solver.core.settings import MAX_DIRECTIONS, Settings


def setting_models() -> list[type[BaseModel]]:
    return [Settings, *(method.own_settings for method in methods().values() if method.own_settings)]


def setting_fields() -> dict[str, FieldInfo]:
    return {name: field for model in setting_models() for name, field in model.model_fields.items()}


def policies() -> list[str]:
    return ["auto", *methods()]


def parse_settings(values: Mapping[str, Any]) -> Settings:
    """One InputError names every mistake."""
    given, fields = {key.replace("-", "_"): value for key, value in values.items()}, setting_fields()
    problems = {name: _unknown(name, list(fields)) for name in given if name not in fields}
    parsed: dict[str, Any] = {}
    for model in setting_models():
        try:
            valid = model.model_validate({name: given[name] for name in given if name in model.model_fields})
            parsed |= valid.model_dump(exclude_unset=True)
        except ValidationError as error:
            problems |= {str(problem["loc"][0]): _explain(problem, fields) for problem in error.errors()}
    if given.get("policy") not in (None, *policies()):
        known = ", ".join(map(repr, policies()))
        problems["policy"] = f"Setting policy cannot be {given['policy']!r}: it must be one of {known}."
    if problems:
        raise InputError("\n".join(problems.values()))
    return Settings.model_validate(parsed)


def _unknown(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"Unknown setting {name!r}.{hint} Valid settings: {', '.join(known)}."


def _explain(problem: Mapping[str, Any], fields: Mapping[str, FieldInfo]) -> str:
    name = str(problem["loc"][0])
    rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if name == "directions":
        rule = f"it must be a whole number from 1 to {MAX_DIRECTIONS}, or per-worker"
    return f"Setting {name} cannot be {problem['input']!r}: {rule} ({fields[name].description})."
