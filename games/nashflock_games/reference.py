"""How a game travels: as a name that a worker can load, never as code."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

_EXPORTED = re.compile(r"^(.+)_[0-9a-f]{12}\.py:(?:game|function)_*$")


class GameRef(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    # A built-in or plug-in name, `/absolute/file.py:name` or `module:name`.
    name: str
    options: dict[str, Any] = {}
    # Equal on every host for the same source, wherever the file lies and whatever its line ends.
    source_hash: str = ""
    # Whether the game is played with `jax_enable_x64` on.
    x64: bool = False

    @property
    def title(self) -> str:
        """For people. The file that a script's game was written out to has a name that tells them nothing."""
        return _EXPORTED.sub(r"the game of \1", self.name.rpartition("/")[2])

    @property
    def is_exported(self) -> bool:
        """Whether it names the copy that was written of a script's or a notebook's game, or of its maker."""
        return bool(_EXPORTED.match(self.name))

    @model_serializer(mode="wrap")
    def _without_default_mode(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Earlier releases refuse a field that they do not know, and can play any run that lacks this one."""
        return {name: value for name, value in serialize(self).items() if name != "x64" or value}
