"""A game's options: described by a pydantic model or a factory's signature, and read from text or values."""

import difflib
import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from nashflock_games.errors import InputError


class Options(BaseModel):
    """The options of a built-in game."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def suggestion(word: str, valid: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(valid), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def parse_value(text: str) -> Any:
    """Reads `3`, `0.5`, `true`, `[[1,2],[2,1]]` and the short list `1,2`; anything else stays text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for candidate in (text, f"[{text}]") if text.strip() else ():
        try:
            return json.loads(candidate, parse_constant=str)
        except (ValueError, RecursionError):
            continue
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        return text


def plain(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as they come back from JSON, so that a worker builds the very same game."""
    try:
        return json.loads(json.dumps(dict(options), allow_nan=False, default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"A game's options must be finite numbers, text, booleans or lists; got {options!r}."
        ) from None


def _require_known(game: str, given: Iterable[str], valid: Iterable[str]) -> None:
    valid = list(valid)
    for name in given:
        if name not in valid:
            listing = f"Its options are: {', '.join(valid)}." if valid else "It takes no options."
            raise InputError(f"{game} has no option {name!r}.{suggestion(name, valid)} {listing}")


def read_model(game: str, model: type[Options], given: Mapping[str, Any]) -> Options:
    _require_known(game, given, model.model_fields)
    try:
        return model(**plain({k: parse_value(v) if isinstance(v, str) else v for k, v in given.items()}))
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            raise InputError(f"{game}: {reason}") from None
        name = str(problem["loc"][0])
        meaning = model.model_fields[name].description
        raise InputError(f"{game}: {name}={given.get(name)!r} is not valid. {reason}.\n{name}: {meaning}") from None


def _signature(factory: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(factory, eval_str=True)
    except NameError:
        return inspect.signature(factory)


def _read_argument(game: str, name: str, value: Any, parameter: inspect.Parameter | None) -> Any:
    kind = parameter.annotation if parameter else Any
    if parameter and (kind is parameter.empty or isinstance(kind, str)):
        kind = str if isinstance(parameter.default, str) and isinstance(value, str) else Any
    readings = [parse_value(value), value] if isinstance(value, str) else [plain({name: value})[name]]
    if kind is Any:
        return readings[0]
    try:
        adapter = TypeAdapter(kind)
    except TypeError:  # An annotation that pydantic does not know, such as np.ndarray.
        return readings[0]
    for reading in (*readings, readings[:1]):
        try:
            return adapter.validate_python(reading)
        except ValidationError:
            continue
    raise InputError(f"{game}: {name}={value!r} is not valid. It must be {inspect.formatannotation(kind)}.")


def read_arguments(game: str, factory: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for a user's factory, converted to the types that it declares."""
    everything = _signature(factory).parameters.values()
    parameters = {p.name: p for p in everything if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if not any(p.kind is p.VAR_KEYWORD for p in everything):
        _require_known(game, given, parameters)
    missing = [name for name, p in parameters.items() if p.default is p.empty and name not in given]
    if missing:
        raise InputError(
            f"{game} is a function that needs {', '.join(missing)}. If it makes a game, pass "
            f"--option {missing[0]}=VALUE; otherwise name the Game or BlackBoxGame itself."
        )
    return {name: _read_argument(game, name, value, parameters.get(name)) for name, value in given.items()}
