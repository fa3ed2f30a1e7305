"""What a run learns with, as named arrays."""

import numpy as np

from nashflock_games.policies import FeaturePolicy
from nashflock_games.sequential import Agent
from nashflock_solver.core.method import Arrays
from nashflock_solver.learning.mover import Mover
from nashflock_solver.learning.threats import Threat
from nashflock_solver.strategies.policies import policies_from_arrays, policies_to_arrays, with_prefix, without_prefix


def movers_to_arrays(movers: dict[Agent, Mover]) -> Arrays:
    arrays = policies_to_arrays({agent: mover.policy for agent, mover in movers.items()}) if movers else {}
    for place, agent in enumerate(sorted(movers)):
        arrays |= with_prefix(f"mover {place}/", movers[agent].to_arrays())
    return {name: np.array(array, order="C") for name, array in arrays.items()}


def movers_from_arrays(arrays: Arrays) -> dict[Agent, Mover]:
    policies = policies_from_arrays(arrays) if arrays else {}
    return {
        agent: Mover(policy, **without_prefix(f"mover {place}/", arrays))
        for place, (agent, policy) in enumerate(sorted(policies.items()))
        if isinstance(policy, FeaturePolicy)
    }


def threats_to_arrays(threats: dict[int, Threat]) -> Arrays:
    return {f"{player}/{name}": array for player, own in threats.items() for name, array in own._asdict().items()}


def threats_from_arrays(arrays: Arrays) -> dict[int, Threat]:
    players = sorted({int(name.partition("/")[0]) for name in arrays})
    return {player: Threat(**without_prefix(f"{player}/", arrays)) for player in players}
