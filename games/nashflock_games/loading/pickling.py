"""Hands what the exporter cannot write to workers that this process starts. No pickle is ever kept with a run."""

from pathlib import Path

from nashflock_games.errors import InputError
from nashflock_games.files import replace_file
from nashflock_games.loading.load import identify
from nashflock_games.reference import GameRef


def pickled(target: object, refusal: InputError | None = None) -> bytes:
    """`refusal` says why it could not be written out as source."""
    import cloudpickle

    try:
        return cloudpickle.dumps(target)
    except Exception as error:
        raise InputError(f"{refusal or 'Workers cannot load it.'}\nNor can it be pickled: {error}") from None


def hand_over(target: object, name: str, private_folder: Path) -> GameRef:
    """Writes a module that holds the pickle, so that it is found and shipped as any other file is."""
    path = private_folder / f"pickled_{name}.py"
    replace_file(path, f"import pickle\n\n{name} = pickle.loads({pickled(target)!r})\n".encode(), mode=0o600)
    return identify(f"{path}:{name}")
