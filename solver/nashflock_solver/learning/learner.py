"""Improves some players' policies together, in steps of a few calls for episodes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import EpisodeSimulator, new_seeds
from nashflock_games.policies import Policy, UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_games.spaces import Bounds
from nashflock_solver.learning.mover import Mover, Probe
from nashflock_solver.learning.starts import Family, first_policy, window_of
from nashflock_solver.learning.threats import Threat, threatened
from nashflock_solver.learning.trembles import RECORDED, TREMBLES, Situations, tremble
from nashflock_solver.learning.updates import Tempo, learn

# The most of a mover's probes that follow a tremble, in a game with chance.
_AFTER_TREMBLES = 0.35
# The weight of a decision at the usual distance from the path falls to about one over the square of this.
_NARROWEST = 20
_LEAST_TURN = 6
_THREAT_DIVISOR = 8


def varies(payoffs: np.ndarray) -> bool:
    """Among the episodes that were not left out."""
    known = payoffs[~np.isnan(payoffs).reshape(len(payoffs), -1).any(1)]
    return bool((known != known[:1]).any())


def _beyond(seen: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The squared distance from a box. Each number counts 1 on average, where it lies outside."""
    squares = (seen - seen.clip(low, high)) ** 2
    return squares @ ((squares > 0).sum(0) / np.maximum(squares.sum(0), 1e-300))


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
        self.threats: dict[int, Threat] = {}

    def policies(self, averaged: bool = False) -> dict[Agent, Policy]:
        own = {agent: mover.result if averaged else mover.policy for agent, mover in self.movers.items()}
        shared = {
            Agent(player, agent.move): policy
            for agent, policy in own.items()
            for player, leader in self._leaders.items()
            if leader == agent.player
        }
        return {**self._others, **shared}

    def step(self, episodes: int, tempo: Tempo, rng: np.random.Generator) -> None:
        """Plays at most so many `episodes`: some on the path, some with trembles, and the probes."""
        moves, end = self._simulator.game.moves, self._simulator.payoffs_used + episodes
        policies = self.policies()
        for agent in self.windows.keys() - policies.keys():
            policies[agent] = UniformPolicy(moves[agent.move], *self.windows[agent])
        on, off = self._situations(policies, episodes, rng)
        known = [agent for agent, mover in self.movers.items() if agent in on | off and mover.episodes_per_probe]
        # If there are too few episodes for every mover, some have their turn.
        left = end - self._simulator.payoffs_used
        known = [known[index] for index in np.sort(rng.permutation(len(known))[: max(left // _LEAST_TURN, 0)])]
        probes = {}
        for agent in known:
            count = int(left / len(known) / self.movers[agent].episodes_per_probe)
            probes[agent] = self.movers[agent].probe(
                self._chosen(self.movers[agent], on.get(agent), off.get(agent), count, tempo, rng), rng
            )
        for agent, payoffs in self._replayed(policies, probes).items():
            self.movers[agent].remember(probes[agent], rng)
            learn(self.movers[agent], probes[agent], payoffs, tempo)
        for agent, situations in (off | on).items():
            if agent not in self.movers:
                self.movers[agent] = self._newcomer(agent, situations.observations, rng)

    def _situations(
        self, policies: Policies, episodes: int, rng: np.random.Generator
    ) -> tuple[dict[Agent, Situations], dict[Agent, Situations]]:
        """By mover: its decisions on the path or under a threat, and those after a tremble, in a step of `episodes`."""
        n = max(int(episodes / (1.5 + 2 * self.decisions)), 2)
        simulator, seeds = self._simulator, new_seeds(rng, 2 if self.has_chance is False else n)
        untouched = simulator.no_substitution(len(seeds), TREMBLES + 1)
        path = simulator.run(policies, seeds, untouched, RECORDED)
        self.has_chance = bool(self.has_chance or varies(path.payoffs))
        on_path = {
            a: Situations.of(a, made, path, seeds, untouched[:, :TREMBLES]) for a, made in path.decisions.items()
        }
        movers = {agent: self.movers[self._leader(agent)] for agent in on_path if self._leader(agent) in self.movers}
        echoes, slips = {agent: float(mover.echo) for agent, mover in movers.items()}, n // 2 if self.has_chance else n
        trembled = tremble(
            simulator, policies, path, seeds, echoes, lambda a, done: movers[a].slip(done, rng), slips, rng
        )
        for agent, (effects, noticed) in trembled.effects.items():
            movers[agent].feel(effects)
            movers[agent].hear(noticed)
        on = self._by_leader(on_path)
        self.decisions = max(sum(len(own.weights) for own in on.values()) / len(seeds), 1.0)
        for player, threat in self.threats.items():
            share = episodes // _THREAT_DIVISOR // len(self.threats)
            self.threats[player], met = threatened(simulator, policies, path, player, threat, share, rng)
            for agent, own in self._by_leader(met).items():
                if agent in on:
                    on[agent] = Situations.joined([on[agent], own._replace(weights=own.weights * len(seeds))])
        return on, self._by_leader(trembled.situations)

    def _replayed(self, policies: Policies, probes: Mapping[Agent, Probe]) -> dict[Agent, np.ndarray]:
        """The payoffs of all their tries, from one call."""
        if not probes:
            return {}
        simulator, tried = self._simulator, {a: probe.situations.rows(probe.tries[0]) for a, probe in probes.items()}
        most = max(own.trembles.shape[1] for own in tried.values())
        rows = [tried[a].widened(most).substitutions(simulator, a.move, probe.tries[1]) for a, probe in probes.items()]
        seeds = np.concatenate([own.seeds for own in tried.values()])
        payoffs = simulator.run(policies, seeds, np.concatenate(rows)).payoffs
        parts = np.split(payoffs, np.cumsum([len(own) for own in rows])[:-1])
        return {agent: own.paid(part) for (agent, own), part in zip(tried.items(), parts, strict=True)}

    def _leader(self, agent: Agent) -> Agent:
        return Agent(self._leaders.get(agent.player, -1), agent.move)

    def _by_leader(self, situations: Mapping[Agent, Situations]) -> dict[Agent, Situations]:
        parts = defaultdict(list)
        for agent, own in situations.items():
            if agent.player in self._leaders:
                parts[self._leader(agent)].append(own)
        return {agent: Situations.joined(own) for agent, own in parts.items()}

    def _chosen(
        self,
        mover: Mover,
        on: Situations | None,
        off: Situations | None,
        count: int,
        tempo: Tempo,
        rng: np.random.Generator,
    ) -> Situations:
        if on is None or off is None or count < 2:
            either = on or off
            assert either
            return either.some(count, rng)
        low, high = on.observations.min(0), on.observations.max(0)

        def is_beside(some: Situations) -> np.ndarray:
            return ((some.observations < low) | (some.observations > high)).any(1)

        beside = is_beside(off)
        rare = max(min(int(_AFTER_TREMBLES * count), 2 * int(beside.sum()) + len(beside) // 2), 1)
        usual = count - rare if self.has_chance else min(count - rare, 2 * len(on.weights))
        # A policy that noise keeps straight must have the right slope at the path, since earlier movers go by that.
        # A smooth payoff allows bends, and there far trembles only help.
        narrowness = _NARROWEST * mover.jumpiness**3 * (1 - tempo.trembling)
        nearness = (1 + narrowness * _beyond(off.observations, low, high)) ** -2.0
        off = off._replace(weights=off.weights * np.where(beside, nearness, 0.3)).some(count - usual, rng)
        # Where the path itself goes, a tremble must hardly change what the mover believes.
        weights = off.weights * np.where(is_beside(off), tempo.trembling, tempo.trembling**2.5)
        return Situations.joined([on.some(usual, rng), off._replace(weights=weights)])

    def _newcomer(self, agent: Agent, seen: np.ndarray, rng: np.random.Generator) -> Mover:
        """For a move that has not come up before."""
        space = self._simulator.game.moves[agent.move]
        window = self.windows.get(agent) or window_of(space, seen)
        return Mover.of(first_policy(space, seen, window, self.family, rng), window, seen)
