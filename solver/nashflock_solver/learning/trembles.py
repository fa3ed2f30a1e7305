"""The decisions that a step learns from: those on the path of play, and those that follow a tremble."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import NOBODY, Decisions, Episodes, EpisodeSimulator
from nashflock_games.sequential import Agent

# So many of an episode's decisions are looked at.
RECORDED = 24
# An episode has up to so many trembles, and one more substitution is left for the probe.
TREMBLES = 2
_SECOND_TREMBLE, _UNNOTICED = 1 / 2, 0.2
_NO_THREAT = np.array([0, -np.inf, 0])


class Situations(NamedTuple):
    """Decisions, each with all that it takes to play its episode again."""

    players: np.ndarray
    turns: np.ndarray
    observations: np.ndarray
    actions: np.ndarray
    weights: np.ndarray
    seeds: np.ndarray
    trembles: np.ndarray
    # The deciding player's.
    payoffs: np.ndarray
    # Under a threat: the player who makes it, the least that it must be paid for that, and what the deciding player
    # is paid otherwise.
    terms: np.ndarray

    @classmethod
    def of(
        cls, agent: Agent, made: Decisions, episodes: Episodes, seeds: np.ndarray, trembles: np.ndarray
    ) -> "Situations":
        rows, players = made.episodes, np.full(len(made.episodes), agent.player)
        paid = episodes.payoffs[rows, agent.player]
        decided = made.turns, made.observations, made.actions, made.weights
        return cls(players, *decided, seeds[rows], trembles[rows], paid, np.broadcast_to(_NO_THREAT, (len(rows), 3)))

    @classmethod
    def joined(cls, parts: "list[Situations]") -> "Situations":
        if len(parts) == 1:
            return parts[0]
        most = max(own.trembles.shape[1] for own in parts)
        return cls(*map(np.concatenate, zip(*(own.widened(most) for own in parts), strict=True)))

    def widened(self, slots: int) -> "Situations":
        """With room for so many trembles."""
        if not (missing := slots - self.trembles.shape[1]):
            return self
        return self._replace(trembles=np.pad(self.trembles, ((0, 0), (0, missing), (0, 0)), constant_values=NOBODY))

    def paid(self, payoffs: np.ndarray) -> np.ndarray:
        """The deciding players', from everyone's in an episode for each decision."""
        rows, (threatening, least, otherwise) = np.arange(len(payoffs)), self.terms.T
        return np.where(payoffs[rows, threatening.astype(int)] < least, otherwise, payoffs[rows, self.players])

    def rows(self, chosen: np.ndarray) -> "Situations":
        return Situations(*(column[chosen] for column in self))

    def some(self, n: int, rng: np.random.Generator) -> "Situations":
        """Systematic sampling by weight. The weights that result add up to 1."""
        rising = self.weights.cumsum()
        chosen = rising.searchsorted((np.arange(n) + rng.random()) * (rising[-1] / n)).clip(max=len(rising) - 1)
        return self.rows(chosen)._replace(weights=np.full(n, 1 / n))

    def substitutions(self, simulator: EpisodeSimulator, move: str, actions: np.ndarray) -> np.ndarray:
        """For the episodes in which these decisions go otherwise."""
        last = simulator.substitution(Agent(0, move), self.turns, actions)
        last[:, 0, 0] += self.players * len(simulator.moves)
        return np.concatenate([self.trembles, last], axis=1)


class Trembled(NamedTuple):
    # Decisions after the trembles, at which something else was seen than without them.
    situations: dict[Agent, Situations]
    # By agent, what each of its lone trembles did to its own payoff, and whether anyone noticed it.
    effects: dict[Agent, tuple[np.ndarray, np.ndarray]]


def tremble(
    simulator: EpisodeSimulator,
    policies: Policies,
    path: Episodes,
    seeds: np.ndarray,
    tremblers: Mapping[Agent, float],
    slip: Callable[[Agent, np.ndarray], np.ndarray],
    n: int,
    rng: np.random.Generator,
) -> Trembled:
    """Plays `n` of the `path`'s episodes again, each with one or two actions that `slip` has changed.

    `tremblers` says how often each agent's trembles have been noticed. Others would only be noise to the next mover.
    """
    agents = [agent for agent in path.decisions if agent in tremblers]
    if not agents:
        return Trembled({}, {})
    made = [path.decisions[agent] for agent in agents]
    owners = np.repeat(np.arange(len(agents)), [len(own.episodes) for own in made])
    rows = np.concatenate([np.arange(len(own.episodes)) for own in made])
    episodes, positions = (np.concatenate([own[column] for own in made]) for column in (0, 2))
    echoes = np.array([tremblers[agent] for agent in agents])[owners]
    rising = (echoes + _UNNOTICED).cumsum()
    first = rising.searchsorted(rng.random(n) * rising[-1])
    # The second is another decision of the same episode.
    order, counts = np.argsort(episodes, kind="stable"), np.bincount(episodes, minlength=len(seeds))
    chosen = episodes[first]
    second = order[(counts.cumsum() - counts)[chosen] + rng.integers(counts[chosen])]
    twice = (rng.random(n) < _SECOND_TREMBLE * echoes[second]) & (second != first)
    trembles = simulator.no_substitution(n, TREMBLES + 1)
    for slot, (picks, used) in enumerate(((first, np.ones(n, bool)), (second, twice))):
        for index, (agent, own) in enumerate(zip(agents, made, strict=True)):
            its = np.flatnonzero(used & (owners[picks] == index))
            at = rows[picks[its]]
            trembles[its, slot] = simulator.substitution(agent, own.turns[at], slip(agent, own.actions[at]))[:, 0]
    played = simulator.run(policies, seeds[chosen], trembles, RECORDED)
    last = np.where(twice, np.maximum(positions[first], positions[second]), positions[first])
    situations, noticed = {}, np.zeros(n, bool)
    for agent, after in played.decisions.items():
        news = (after.positions > last[after.episodes]) & _is_news(after, chosen, path.decisions.get(agent))
        noticed[after.episodes[news]] = True
        if news.any():
            situations[agent] = Situations.of(agent, after.rows(news), played, seeds[chosen], trembles[:, :TREMBLES])
    changes = played.payoffs - path.payoffs[chosen]
    lone = {agent: ~twice & (owners[first] == index) for index, agent in enumerate(agents)}
    return Trembled(situations, {agent: (changes[its, agent.player], noticed[its]) for agent, its in lone.items()})


def _is_news(after: Decisions, episodes: np.ndarray, before: Decisions | None) -> np.ndarray:
    """A player who sees nothing of a tremble must answer the path of play, and so learns nothing from it."""
    if before is None:
        return np.ones(len(after.turns), bool)
    span = max(after.turns.max(), before.turns.max()) + 1
    known, wanted = before.episodes * span + before.turns, episodes[after.episodes] * span + after.turns
    order = known.argsort(kind="stable")
    same = order[known.searchsorted(wanted, sorter=order).clip(max=len(known) - 1)]
    return (known[same] != wanted) | (before.observations[same] != after.observations).any(1)
