"""The policies of a game with several moves: as a strategy profile over its agents, and as stored arrays."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from nashflock_games.playing.episodes.profile import Policies, distinct
from nashflock_games.policies import FeaturePolicy, Policy, stored_policy
from nashflock_games.sequential import Agent
from nashflock_games.spaces import space_from_json
from nashflock_solver.strategies.profile import Arrays, Probabilities, StrategyProfile
from nashflock_solver.strategies.tabulated import choice_probabilities

_INDEX = "policies"
# Of a large sample, so many rows are worked out at once.
_PAGE = 4096


def as_array(value: object) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def with_prefix(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def without_prefix(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def policies_to_arrays(policies: Policies) -> Arrays:
    found, places = distinct(policies)
    arrays = {_INDEX: as_array([list(places.items()), [(policy.kind, policy.space.to_json()) for policy in found]])}
    for place, policy in enumerate(found):
        arrays |= with_prefix(f"policy {place}/", policy.to_arrays())
    return arrays


def policies_from_arrays(arrays: Arrays) -> dict[Agent, Policy]:
    places, forms = json.loads(arrays[_INDEX].tobytes())
    found = [
        stored_policy(kind, space_from_json(space), without_prefix(f"policy {place}/", arrays))
        for place, (kind, space) in enumerate(forms)
    ]
    return {Agent(*agent): found[place] for agent, place in places}


class PolicyProfile(StrategyProfile):
    """Its players are the `agents`."""

    def __init__(self, agents: Sequence[Agent], policies: Policies) -> None:
        self.policies = policies
        self._own = [policies[agent] for agent in agents]

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        policy, seen = self._own[player], np.asarray(observations, float)
        uniform, actions = rng.random((len(seen), policy.draws)), np.empty((len(seen), policy.space.size))
        for start in range(0, len(seen), _PAGE):
            rows = slice(start, start + _PAGE)
            actions[rows] = policy.space.tidy(policy.at(seen[rows], uniform[rows]))
        return actions

    @property
    def probabilities(self) -> Probabilities:
        return self._probabilities

    def _probabilities(self, player: int, observations: np.ndarray) -> np.ndarray:
        policy = self._own[player]
        if isinstance(policy, FeaturePolicy) and len(policy.places) == 1 and not len(policy.cell):
            choices = np.eye(policy.space.choices)[policy.space.choice_of(policy.space.nearest(policy.places[0]))]
            return policy.probabilities(policy.features(observations.astype(float))) @ choices
        return choice_probabilities(self.__call__, player, policy.space, observations, np.random.default_rng(0))
