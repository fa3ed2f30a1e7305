"""Everyone's policies, as data that goes with the episodes that are played under them."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nashflock_games.policies import Policy, stored_policy
from nashflock_games.sequential import Agent
from nashflock_games.spaces import Space

# An agent that has no policy plays at random.
Policies = Mapping[Agent, Policy]


def distinct(policies: Policies) -> tuple[list[Policy], dict[Agent, int]]:
    """Each policy once, and each agent's place among them."""
    found = list(dict.fromkeys(policies[agent] for agent in sorted(policies)))
    places = {policy: place for place, policy in enumerate(found)}
    return found, {agent: places[policies[agent]] for agent in sorted(policies)}


@dataclass(frozen=True, eq=False)
class Profile:
    policies: Policies
    # So many of an episode's decisions are recorded, at random if it has more.
    recorded: int

    @property
    def can_be_sent(self) -> bool:
        return all(policy.kind for policy in self.policies.values())

    @cached_property
    def encoded(self) -> bytes:
        """A line of JSON, and then the numbers."""
        policies, places = distinct(self.policies)
        arrays = [policy.to_arrays() for policy in policies]
        forms = [(p.kind, {name: a.shape for name, a in own.items()}) for p, own in zip(policies, arrays, strict=True)]
        numbers = (np.asarray(array, "<f8").tobytes() for own in arrays for array in own.values())
        return b"".join([json.dumps([self.recorded, list(places.items()), forms]).encode(), b"\n", *numbers])

    @classmethod
    def decoded(cls, data: bytes, moves: Mapping[str, Space]) -> Self:
        head, _, rest = data.partition(b"\n")
        (recorded, places, forms), numbers = json.loads(head), np.frombuffer(rest, "<f8")
        spaces, policies = {place: moves[move] for (_, move), place in places}, []
        for place, (kind, shapes) in enumerate(forms):
            arrays = {}
            for name, shape in shapes.items():
                own, numbers = np.split(numbers, [math.prod(shape)])
                arrays[name] = own.reshape(shape).copy()
            policies.append(stored_policy(kind, spaces[place], arrays))
        return cls({Agent(*agent): policies[place] for agent, place in places}, recorded)
