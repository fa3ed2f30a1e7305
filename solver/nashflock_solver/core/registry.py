"""The one list of methods: the built-in ones, those of installed packages, and those registered by hand."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from nashflock_games.errors import InputError
from nashflock_solver.core.method import Method, Stage
from nashflock_solver.core.sequential import SequentialStage

PLUG_IN_GROUP = "nashflock.methods"
_BUILT_IN = (
    "finite.method:FiniteMethod",
    "newton.method:NewtonMethod",
    "surrogate.method:SurrogateMethod",
    "pure.method:PureMethod",
    "table.method:TableMethod",
    "replies.method:RepliesMethod",
    "atoms.method:AtomsMethod",
    "network.method:NetworkMethod",
    "trembling.method:TremblingMethod",
)
# The one kind of stage that no method plans.
_GIVEN = EntryPoint("given", "nashflock_solver.methods.given.stage:GivenStage", PLUG_IN_GROUP)

_registered: dict[str, Method] = {}


def kind_of(method: Method) -> str:
    return str(method.stage_type.model_fields["kind"].default)


def _add(known: dict[str, Method], method_type: type[Method], others: dict[str, Method]) -> None:
    if not (isinstance(method_type, type) and issubclass(method_type, Method)):
        raise InputError(f"A method must be a subclass of nashflock.methods.Method; got {method_type!r}.")
    method = method_type()
    if method.stage_type.model_fields["kind"].is_required():
        raise InputError(f'The stages of policy={method.policy} need a default for `kind`: add kind: str = "NAME".')
    if issubclass(method.stage_type, SequentialStage) and method.auto_rank is not None and not method.checks_itself:
        raise InputError(f"The sequential policy={method.policy} can join auto only if it `checks_itself`.")
    taken = [other for other in others.values() if type(other) is not method_type]
    if method.policy == "auto" or any(method.policy == m.policy or kind_of(method) == kind_of(m) for m in taken):
        raise InputError(f"The policy {method.policy!r} or the kind {kind_of(method)!r} is taken. Choose other names.")
    known[method.policy] = method


@cache
def _installed() -> dict[str, Method]:
    known: dict[str, Method] = {}
    for address in _BUILT_IN:
        _add(known, EntryPoint(address, f"nashflock_solver.methods.{address}", PLUG_IN_GROUP).load(), known)
    for point in sorted(entry_points(group=PLUG_IN_GROUP), key=lambda point: point.name):
        try:
            method_type = point.load()
        except Exception as error:
            raise InputError(f"The method {point.value} cannot be loaded ({error!r}). Mend or uninstall it.") from error
        _add(known, method_type, known)
    return known


def methods() -> dict[str, Method]:
    """By policy."""
    return _installed() | _registered


def register(method_type: type[Method]) -> type[Method]:
    """Adds a method to this process. For workers to find it, name it in the entry point group `nashflock.methods`."""
    _add(_registered, method_type, methods())
    return method_type


def stage_from_json(stored: Any) -> Stage:
    if isinstance(stored, Stage):
        return stored
    kind = stored.get("kind") if isinstance(stored, dict) else None
    if kind == _GIVEN.name:
        return _GIVEN.load().model_validate(stored)
    for method in methods().values():
        if kind_of(method) == kind:
            return method.stage_type.model_validate(stored)
    raise ValueError(f"no method here has stages of kind {kind!r}: install or register it, or upgrade nashflock")


AnyStage = Annotated[SerializeAsAny[Stage], BeforeValidator(stage_from_json)]
