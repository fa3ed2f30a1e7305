"""Finding a run's code among what this worker may load. A name from Redis is only compared, never imported."""

from collections.abc import Sequence

from nashflock_games.errors import InputError
from nashflock_games.loading import catalog
from nashflock_games.loading.load import identify, same_source
from nashflock_games.reference import GameRef
from nashflock_worker.errors import Refused


def candidates(wanted: GameRef, allowed: Sequence[str]) -> list[str]:
    """Matches by attribute, not by path: each host may keep the file in another place. Reads no code."""
    if catalog.find(wanted.name):
        return [wanted.name]
    if names := [name for name in allowed if name.rpartition(":")[2] == wanted.name.rpartition(":")[2]]:
        return names
    remedy = "Start it with --game and its own path to that." if ":" in wanted.name else "Install it there."
    raise Refused(f"It does not have {wanted.name}. {remedy}")


def own_name_for(wanted: GameRef, allowed: Sequence[str]) -> str:
    """The candidate that has the run's source."""
    faults = []
    for name in candidates(wanted, allowed):
        try:
            own = identify(name)
        except InputError as error:
            faults.append(f"It cannot read {name}: {error}")
            continue
        if same_source(own, wanted):
            return name
        faults.append(
            f"The source of its {name} differs from the run's (hash {own.source_hash[:12]}, not "
            f"{wanted.source_hash[:12]}). Give the worker the same files as the command that submitted the run."
        )
    raise Refused("\n".join(faults))
