"""Improves some players' policies together, in steps of a few calls for episodes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import EpisodeSimulator, new_seeds
from nashflock_games.policies import Policy
from nashflock_games.sequential import Agent
from nashflock_games.spaces import Bounds
from nashflock_solver.learning.mover import Mover, P, Tempo
from nashflock_solver.learning.starts import Family, first_policy, window_of
from nashflock_solver.learning.trembles import RECORDED, TREMBLES, Situations, tremble


class Learner:
    """`leaders` names, for each player who learns, the one whose movers it shares. The rest keep to `others`."""

    def __init__(
        self, simulator: EpisodeSimulator, leaders: Mapping[int, int], movers: dict[Agent, Mover], others: Policies
    ) -> None:
        self._simulator, self._leaders, self.movers, self._others = simulator, leaders, movers, others
        # Of the movers that are made when a move first comes up.
        self.family: Family = "pure"
        self.windows: dict[Agent, Bounds] = {}
        # Whether any two episodes on the path have differed, and how many decisions a mover has in one.
        self.has_chance: bool | None = None
        self.decisions = 1.0

    def policies(self, averaged: bool = False) -> dict[Agent, Policy]:
        own = {agent: mover.averaged if averaged else mover.policy for agent, mover in self.movers.items()}
        shared = {
            Agent(player, agent.move): policy
            for agent, policy in own.items()
            for player, leader in self._leaders.items()
            if leader == agent.player
        }
        return {**self._others, **shared}

    def step(self, episodes: int, tempo: Tempo, rng: np.random.Generator) -> None:
        """Plays at most so many `episodes`."""
        simulator, policies, began = self._simulator, self.policies(), self._simulator.payoffs_used
        paths = max(int(episodes / (1.5 + 2 * self.decisions)), 2)
        seeds = new_seeds(rng, 2 if self.has_chance is False else paths)
        path = simulator.run(policies, seeds, simulator.no_substitution(len(seeds), TREMBLES + 1), RECORDED)
        self.has_chance = self.has_chance or bool((path.payoffs != path.payoffs[0]).any())
        untouched = simulator.no_substitution(len(seeds), TREMBLES)
        on_path = {agent: Situations.of(agent, made, path, seeds, untouched) for agent, made in path.decisions.items()}
        tremblers = {agent: float(own.echo) for agent in on_path if (own := self.movers.get(self._leader(agent)))}

        def slip(agent: Agent, actions: np.ndarray) -> np.ndarray:
            return self.movers[self._leader(agent)].slip(actions, rng)

        slips = max(paths // 2 if self.has_chance else paths, 2)
        trembled = tremble(simulator, policies, path, seeds, tremblers, slip, slips, rng)
        for agent, effects in trembled.effects.items():
            self.movers[self._leader(agent)].feel(*effects)
        on, off = self._by_leader(on_path), self._by_leader(trembled.situations)
        known = [agent for agent, mover in self.movers.items() if agent in on | off and mover.episodes_per_probe]
        self.decisions = max(sum(len(own.weights) for own in on.values()) / len(seeds), 1.0)
        left = episodes - (simulator.payoffs_used - began)
        probes = {}
        for agent in known:
            mover = self.movers[agent]
            count = int(left / len(known) / mover.episodes_per_probe)
            if count:
                probes[agent] = mover.probe(self._chosen(on.get(agent), off.get(agent), count, tempo, rng), rng)
        if probes:
            tries = {agent: (probe.situations.rows(probe.tries[0]), probe.tries[1]) for agent, probe in probes.items()}
            substitutions = [
                own.substitutions(simulator, agent.move, actions) for agent, (own, actions) in tries.items()
            ]
            replayed = np.concatenate([own.seeds for own, _ in tries.values()])
            payoffs = simulator.run(policies, replayed, np.concatenate(substitutions)).payoffs
            for agent, (own, _) in tries.items():
                paid, payoffs = np.split(payoffs, [len(own.seeds)])
                self.movers[agent].learn(probes[agent], paid[np.arange(len(paid)), own.players], tempo, rng)
        for agent, situations in (off | on).items():
            if agent not in self.movers:
                self.movers[agent] = self._newcomer(agent, situations.observations, rng)

    def _leader(self, agent: Agent) -> Agent:
        return Agent(self._leaders.get(agent.player, -1), agent.move)

    def _by_leader(self, situations: Mapping[Agent, Situations]) -> dict[Agent, Situations]:
        parts = defaultdict(list)
        for agent, own in situations.items():
            if agent.player in self._leaders:
                parts[self._leader(agent)].append(own)
        return {agent: Situations.joined(own) for agent, own in parts.items()}

    def _chosen(
        self, on: Situations | None, off: Situations | None, count: int, tempo: Tempo, rng: np.random.Generator
    ) -> Situations:
        if on is None or off is None or count < 2:
            either = on or off
            assert either
            return either.some(count, rng)
        seen = on.observations
        # Where the path itself goes, a tremble must not change what the mover believes.
        is_new = ((off.observations < seen.min(0)) | (off.observations > seen.max(0))).any(1)
        off = off._replace(weights=off.weights * np.where(is_new, 1, P("IN", 0.3)))
        rare = max(min(int(P("OFF", 0.35) * count), 2 * int(is_new.sum()) + len(is_new) // 2), 1)
        usual = count - rare if self.has_chance else min(count - rare, 2 * len(seen))
        off = off.some(count - usual, rng)
        is_new = ((off.observations < seen.min(0)) | (off.observations > seen.max(0))).any(1)
        weights = off.weights * np.where(is_new, tempo.trembling, tempo.trembling ** P("WP", 2.5))
        return Situations.joined([on.some(usual, rng), off._replace(weights=weights)])

    def _newcomer(self, agent: Agent, seen: np.ndarray, rng: np.random.Generator) -> Mover:
        """For a move that has not come up before."""
        space = self._simulator.game.moves[agent.move]
        window = self.windows.get(agent) or window_of(space, seen)
        return Mover.of(first_policy(space, seen, window, self.family, rng), window, seen)
