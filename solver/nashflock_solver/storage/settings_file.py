"""settings.toml: the config file that repeats a run."""

import tomli_w

from nashflock_solver.core.spec import RunSpec

_HEADER = "# `nashflock solve --config` with this file repeats the run.\n"


def settings_file(spec: RunSpec) -> str:
    document = {"game": spec.game.name, **spec.settings.model_dump(mode="json", exclude_none=True)}
    if spec.optimizer is not None:
        document["optimizer"] = spec.optimizer.name
    if spec.start:
        (document["start"],) = spec.start.sources.values()
    if spec.fixed:
        document["fixed"] = {str(player): source for player, source in spec.fixed.sources.items()}
    if spec.game.options:
        document["options"] = {key: value for key, value in spec.game.options.items() if value is not None}
    return _HEADER + tomli_w.dumps(document)
