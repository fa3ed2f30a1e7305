"""How a game travels: as a name that a worker can load, never as code."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class GameRef(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    # A built-in or plug-in name, `/absolute/file.py:name` or `module:name`.
    name: str
    options: dict[str, Any] = {}
    # Equal on every host for the same source, wherever the file lies and whatever its line ends.
    source_hash: str = ""
