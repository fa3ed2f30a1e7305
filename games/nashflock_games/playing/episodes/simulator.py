"""Many episodes of either kind of game at once, with NumPy arrays in and out.

An episode is a function of its seed and of the policies. To learn what another action would have paid, it is played
again with that action substituted. Nothing is copied, so any simulator will do.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from nashflock_games import limits
from nashflock_games.blame import brief
from nashflock_games.errors import GameError, InputError
from nashflock_games.playing.episodes.profile import Policies, Profile
from nashflock_games.playing.simulator import Scorer, States
from nashflock_games.policies import Policy, UniformPolicy
from nashflock_games.sequential import Agent, SeveralMoves

# A substitution's row holds the agent's number, its first and its last turn, and then the action.
NOBODY, ACTION = -1, 3


class Decisions(NamedTuple):
    """One agent's, with a row for each."""

    episodes: np.ndarray
    # How often `act` had been called before: for this agent, and for anyone.
    turns: np.ndarray
    positions: np.ndarray
    observations: np.ndarray
    actions: np.ndarray
    # How many decisions each stands for, where not all were recorded.
    weights: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Decisions":
        return Decisions(*(column[chosen] for column in self))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Episodes(NamedTuple):
    # (n, players), with NaN in an episode that was left out.
    payoffs: np.ndarray
    statistics: dict[str, np.ndarray]
    decisions: dict[Agent, Decisions]


def new_seeds(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(2**62, size=n)


class EpisodeSimulator(Scorer):
    """Raises GameError if the game raises or gives a number that is not finite, and InputError if it misuses `act`.

    An episode that is undefined only on the edge of the action spaces is played a hair inside them instead.
    """

    game: SeveralMoves

    def __init__(self, game: SeveralMoves) -> None:
        super().__init__(game)
        limits.require_actions(sum(space.size for space in game.moves.values()))
        self.moves = list(game.moves)
        self.widest = max(space.size for space in game.moves.values())
        # Of the agents that have been met.
        self.observation_sizes: dict[Agent, int] = {}
        self._at_random = {move: UniformPolicy.over(space) for move, space in game.moves.items()}

    def run(
        self, policies: Policies, seeds: np.ndarray, substitutions: np.ndarray | None = None, recorded: int = 0
    ) -> Episodes:
        """One episode for each seed. `substitutions` joins some of `substitution` along the second axis."""
        if not len(seeds):
            return Episodes(np.zeros((0, self.game.players)), {}, {})
        self.payoffs_used += len(seeds)
        given = self.no_substitution(len(seeds)) if substitutions is None else substitutions
        episodes = self._run(Profile(policies, recorded), np.asarray(seeds, np.int64), given)
        for agent, decisions in episodes.decisions.items():
            self.note_size(agent, decisions.observations.shape[1])
        return episodes

    def substitution(self, agent: Agent, turns: Any, actions: np.ndarray, last: Any = None) -> np.ndarray:
        """In each episode the agent plays its row of `actions` at its turn, and up to any `last` one."""
        rows = self.no_substitution(len(actions))
        rows[:, 0, 0], rows[:, 0, 1], rows[:, 0, 2] = self.number(agent), turns, turns if last is None else last
        rows[:, 0, ACTION : ACTION + actions.shape[1]] = actions
        return rows

    def no_substitution(self, n: int, count: int = 1) -> np.ndarray:
        rows = np.zeros((n, count, ACTION + self.widest))
        rows[..., 0] = NOBODY
        return rows

    def number(self, agent: Agent) -> int:
        return agent.player * len(self.moves) + self.moves.index(agent.move)

    def agent(self, number: int) -> Agent:
        player, move = divmod(int(number), len(self.moves))
        return Agent(player, self.moves[move])

    def policy(self, policies: Policies, agent: Agent) -> Policy:
        return self.game.fixed_policies.get(agent) or policies.get(agent) or self._at_random[agent.move]

    def checked_agent(self, player: Any, move: Any) -> Agent:
        """From the first two arguments of `act`."""
        players = self.game.players
        if isinstance(player, bool) or not isinstance(player, int | np.integer) or not 0 <= player < players:
            raise InputError(
                f"The game's `play` called `act` for the player {brief(player)}, but a player is a plain whole number "
                f"from 0 to {players - 1}. The arguments are `act(player, move, observation)`."
            )
        if not isinstance(move, str) or move not in self.game.moves:
            raise InputError(
                f"The game's `play` called `act` with the move {brief(move)}, but `moves` has only "
                f"{brief(self.moves)}. Use one of those names, or add it."
            )
        return Agent(int(player), move)

    def note_size(self, agent: Agent, size: int) -> None:
        if agent not in self.observation_sizes:
            limits.require_observations([size, *self.observation_sizes.values()])
        if self.observation_sizes.setdefault(agent, size) != size:
            raise changed_size(agent, self.observation_sizes[agent], size)

    def endless(self, context: str) -> GameError:
        return GameError(
            f"An episode made more than max_moves={self.game.max_moves:,} moves, so it may never end. Give the game a "
            f"last round, whatever the players do, or raise max_moves.\n{context}".rstrip()
        )

    def received(self, deal: bytes) -> States:
        return States(Profile.decoded(deal, self.game.moves), 0)

    def take(self, states: States, indices: np.ndarray) -> States:
        origin = states.origin and states.origin._replace(rows=states.origin.rows[indices])
        seeds = None if states.seeds is None else states.seeds[indices]
        return replace(states, count=len(indices), seeds=seeds, origin=origin)

    def split(self, numbers: np.ndarray) -> list[np.ndarray]:
        return [numbers]

    def views(self, states: States) -> list[np.ndarray]:
        return []

    def describe(self, states: States, actions: Sequence[np.ndarray], row: int) -> str:
        assert states.seeds is not None
        return self.episode_in_words(int(states.seeds[row]), [])

    def episode_in_words(self, seed: int, made: Sequence[tuple[Agent, Any, Any]]) -> str:
        """`made` has the observation and the action of each decision."""
        chance = f"rng = np.random.default_rng({seed})" if self.is_black_box else f"key = {_key_in_words(seed)}"
        lines = [f"act({p}, {move!r}, {brief(seen)}) gave {brief(done)}" for (p, move), seen, done in made[-_SHOWN:]]
        return "\n  ".join(["The play:", chance, *["..."] * (len(made) > _SHOWN), *lines])

    @abstractmethod
    def _run(self, profile: Profile, seeds: np.ndarray, substitutions: np.ndarray) -> Episodes: ...


_SHOWN = 12


def _key_in_words(seed: int) -> str:
    return f"jax.random.wrap_key_data(np.uint32({list(divmod(seed, 2**32))}))"


def changed_size(agent: Agent, before: int, now: int) -> InputError:
    return InputError(
        f"Player {agent.player} observes {before} numbers at the move {agent.move!r}, but `act` was given {now}. "
        "One move needs observations of one size: pad them, or give the two decisions different names in `moves`. "
        "A solution that is given must be of a game with the same observations."
    )


def not_numbers(agent: Agent, observation: Any) -> InputError:
    return InputError(
        f"The observation that `act` is given must be numbers, such as [price, cost], or [] for none. For player "
        f"{agent.player} at the move {agent.move!r} it was {brief(observation)}."
    )
