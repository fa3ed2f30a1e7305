"""Messages for a game that misbehaves: the user's own traceback, and the play that caused it."""

import reprlib
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nashflock_games.errors import GameError, InputError

_PACKAGE = Path(__file__).parent
_MACHINERY = {"jax", "jaxlib", "<frozen importlib._bootstrap>", "<frozen importlib._bootstrap_external>", "importlib"}
_LONGEST_MESSAGE = 2000


class _Brief(reprlib.Repr):
    """Writes floats in full, so that a play can be repeated, and cuts only what is long."""

    def __init__(self) -> None:
        super().__init__()
        self.maxlist = self.maxtuple = self.maxdict = 64
        self.maxstring = self.maxother = 400

    def repr1(self, x: Any, level: int) -> str:
        return super().repr1(x.tolist() if isinstance(x, np.ndarray | np.generic) else x, level)


def brief(value: Any) -> str:
    return _Brief().repr(value)[:_LONGEST_MESSAGE]


def describe_play(state: Any, actions: Sequence[Any]) -> str:
    return f"The play:\n  state = {brief(state)}\n  actions = {brief(list(actions))}"


def _is_users(frame: traceback.FrameSummary) -> bool:
    path = Path(frame.filename)
    return (
        (_PACKAGE not in path.parents or path.parent.name == "builtin")
        and path.name != "contextlib.py"
        and _MACHINERY.isdisjoint(path.parts[-5:-1] or path.parts)
    )


def users_traceback(error: BaseException, *, first_line_only: bool = False) -> str:
    """The traceback without the frames of nashflock and JAX."""
    if isinstance(error, GameError):
        return str(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame)][-20:]
    summary = traceback.TracebackException.from_exception(error)
    summary.__notes__ = None  # JAX notes there that it has hidden its own frames.
    message = "".join(summary.format_exception_only()).strip()[:_LONGEST_MESSAGE]
    heading = ["Traceback (most recent call last):\n"] if frames else []
    return "".join([*heading, *traceback.format_list(frames), message.splitlines()[0] if first_line_only else message])


def raised(function: str, error: BaseException, context: str = "") -> GameError:
    return GameError(f"The game's `{function}` failed.\n{users_traceback(error)}\n{context}".rstrip())


def not_finite(function: str, returned: Any, context: str) -> GameError:
    advice = "Look for a division by zero, or the logarithm or root of a number out of range."
    if function in ("payoffs", "play") and np.isneginf(returned).any():
        advice += (
            " Minus infinity cannot forbid an action, because the solver learns from differences between payoffs. "
            "Write a constraint as the bounds of a Box, as a Simplex, by a change of variables (let the action be a "
            "share of what is allowed), or as a finite fine that grows with the violation."
        )
    return GameError(f"The game's `{function}` returned {brief(returned)}, which is not finite. {advice}\n{context}")


def wrong_shape(function: str, wanted: str, returned: Any) -> InputError:
    found = f"shape {tuple(returned.shape)}" if hasattr(returned, "shape") else brief(returned)
    return InputError(f"The game's `{function}` must return {wanted}, but returned {found}.")
