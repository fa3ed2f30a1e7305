"""The episodes of a JAX game, compiled, in pages of one size."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from nashflock_games.blame import not_finite
from nashflock_games.errors import GameError
from nashflock_games.playing.corners import HAIRS
from nashflock_games.playing.episodes.profile import Profile, distinct
from nashflock_games.playing.episodes.simulator import Decisions, Episodes, EpisodeSimulator
from nashflock_games.playing.episodes.traced import Played, TracedEpisode
from nashflock_games.playing.paging import in_pages
from nashflock_games.playing.precision import precision_of, x64_enabled
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.simulator import Scores, States
from nashflock_games.policies import Policy
from nashflock_games.sequential import Agent, SequentialGame

_PAGE, _SMALLEST_PAGE = 1024, 64
# Longer episodes get a smaller page.
_DECISIONS_IN_A_PAGE = 2**15
_COMPILATIONS = 48


class _Compiled:
    """What the simulators of one game share."""

    def __init__(self, simulator: EpisodeSimulator) -> None:
        self.episode = TracedEpisode(simulator)
        self._simulator = simulator
        self.function = lru_cache(_COMPILATIONS)(self._function)

    def _function(
        self, forms: tuple[Any, ...], places: tuple[tuple[Agent, int], ...], recorded: int, hair: float
    ) -> Callable[..., Played]:
        def one(arrays: list[dict[str, Any]], words: jax.Array, substitutions: jax.Array) -> Played:
            policies = [
                form if isinstance(form, Policy) else form[0].from_arrays(form[1], own)
                for form, own in zip(forms, arrays, strict=True)
            ]
            policy = partial(self._simulator.policy, {agent: policies[place] for agent, place in places})
            return self.episode.play(policy, words, substitutions, recorded, hair)

        return reproducible_jit(jax.vmap(one, (None, 0, 0)))


@lru_cache(maxsize=16)
def _compiled(game: SequentialGame, x64: bool) -> _Compiled:
    return _Compiled(JaxEpisodes(game))


def forget_traces() -> None:
    _compiled.cache_clear()


def as_words(seeds: np.ndarray) -> np.ndarray:
    return np.stack(np.divmod(seeds, 2**32), axis=-1).astype(np.uint32)


def _form(policy: Policy) -> Hashable:
    """What compiled code depends on. The arrays of a policy that is not traceable are constants in it."""
    return (type(policy), policy.space) if policy.is_traceable else policy


class JaxEpisodes(EpisodeSimulator):
    game: SequentialGame

    @property
    def episode(self) -> TracedEpisode:
        return self._shared.episode

    @property
    def _shared(self) -> _Compiled:
        with precision_of(self.game):
            return _compiled(self.game, x64_enabled())

    def score(self, function: str, states: States, actions: Sequence[np.ndarray]) -> Scores:
        raise TypeError("A JAX game's episodes are compiled, and pass by the executor.")

    def _run(self, profile: Profile, seeds: np.ndarray, substitutions: np.ndarray) -> Episodes:
        played = self._played(profile, seeds, substitutions, 0.0)
        if (endless := played.moves > self.game.max_moves).any():
            raise self.endless(self._in_words(profile, seeds, substitutions, int(endless.argmax())))
        if len(first := _undefined(played)):
            at_first, played = played, jax.tree.map(np.array, played)
            for hair in HAIRS:
                if len(rows := _undefined(played)):
                    again = self._played(profile, seeds[rows], substitutions[rows], hair)
                    jax.tree.map(lambda whole, part, rows=rows: whole.__setitem__(rows, part), played, again)
            if len(rows := _undefined(played)) or not self.singular_play:
                row = (rows if len(rows) else first)[0]
                error = _blame(at_first, row, self._in_words(profile, seeds, substitutions, row))
                if len(rows):
                    raise error
                self.singular_play = str(error)
        statistics = {name: values.astype(float) for name, values in played.statistics.items()}
        return Episodes(played.payoffs.astype(float), statistics, self._decisions(played))

    def _played(self, profile: Profile, seeds: np.ndarray, substitutions: np.ndarray, hair: float) -> Any:
        policies, places = distinct(profile.policies)
        function = self._shared.function(tuple(map(_form, policies)), tuple(places.items()), profile.recorded, hair)
        page = 2 ** int(np.log2(_DECISIONS_IN_A_PAGE / max(min(sum(self.episode.turns.values()), 512), 1)))
        with precision_of(self.game):
            floats = np.float64 if x64_enabled() else np.float32
            arrays = [policy.to_arrays() if policy.is_traceable else {} for policy in policies]
            arrays = jax.device_put(jax.tree.map(lambda array: np.asarray(array, floats), arrays))
            size = min(max(page, _SMALLEST_PAGE), _PAGE)
            played = in_pages(
                partial(function, arrays), size, len(seeds), as_words(seeds), substitutions.astype(floats)
            )
        for policy in policies:
            policy.raise_if_failed()
        return played

    def _decisions(self, played: Any) -> dict[Agent, Decisions]:
        found = {}
        for number, records in played.records.items():
            agent, (episodes, slots) = self.agent(number), np.nonzero(records[..., 0] >= 0)
            if len(episodes):
                rows, end = records[episodes, slots].astype(float), 2 + self.game.moves[agent.move].size
                weights = np.maximum(played.turns[number][episodes] / records.shape[1], 1.0)
                turns, positions = rows[:, :2].astype(int).T
                found[agent] = Decisions(episodes, turns, positions, rows[:, end:], rows[:, 2:end], weights)
        return dict(sorted(found.items()))

    def _in_words(self, profile: Profile, seeds: np.ndarray, substitutions: np.ndarray, row: int) -> str:
        played = self._played(Profile(profile.policies, _PAGE // 16), seeds[[row]], substitutions[[row]], 0.0)
        made = [
            (position, agent, seen, done)
            for agent, own in self._decisions(played).items()
            for position, seen, done in zip(own.positions.tolist(), own.observations, own.actions, strict=True)
        ]
        return self.episode_in_words(int(seeds[row]), [own[1:] for own in sorted(made, key=lambda own: own[0])])


def _undefined(played: Any) -> np.ndarray:
    return np.flatnonzero(~(played.defined & np.isfinite(played.payoffs.sum(1))))


def _blame(played: Any, row: int, episode: str) -> GameError:
    if not played.defined[row]:
        return GameError(f"An observation is not finite. Give a number in place of what is not known.\n{episode}")
    return not_finite("play", played.payoffs[row], episode)
