"""The episodes of a JAX game, compiled, in pages of one size."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from nashflock_games.blame import not_finite
from nashflock_games.errors import GameError
from nashflock_games.playing.corners import HAIRS
from nashflock_games.playing.episodes.forms import flattened, unflattened
from nashflock_games.playing.episodes.profile import Profile
from nashflock_games.playing.episodes.simulator import Decisions, Episodes, EpisodeSimulator
from nashflock_games.playing.episodes.traced import Played, TracedEpisode
from nashflock_games.playing.paging import in_pages
from nashflock_games.playing.precision import precision_of, x64_enabled
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.simulator import Scores, States
from nashflock_games.policies import Policy
from nashflock_games.sequential import Agent, SequentialGame

# A call takes a page of episodes, and plays as many of its chunks as are filled. Longer episodes get a smaller page.
_CHUNK, _MOST_CHUNKS, _DECISIONS_IN_A_PAGE = 128, 16, 2**15
# Fewer substitutions are padded to so many.
_SUBSTITUTIONS = 3
_SHOWN = 64
_COMPILATIONS = 48


class _Compiled:
    """What the simulators of one game share."""

    def __init__(self, simulator: EpisodeSimulator) -> None:
        self.episode = TracedEpisode(simulator)
        self._simulator = simulator
        self.function = lru_cache(_COMPILATIONS)(self._function)

    def _function(
        self, agents: tuple[Agent, ...], forms: tuple[Hashable, ...], recorded: int, hair: float
    ) -> Callable[..., Played]:
        def page(numbers: jax.Array, words: jax.Array, substitutions: jax.Array, filled: jax.Array) -> Played:
            policy = partial(self._simulator.policy, dict(zip(agents, unflattened(forms, numbers), strict=True)))
            play = jax.vmap(partial(self.episode.play, policy, recorded=recorded, hair=hair))
            # A function in Python is best called seldom.
            if any(isinstance(form, Policy) and not form.kind for form in forms):
                return play(words, substitutions)
            chunks = [rows.reshape(-1, _CHUNK, *rows.shape[1:]) for rows in (words, substitutions)]
            traced, shapes = jax.make_jaxpr(play, return_shape=True)(*(rows[0] for rows in chunks))

            def add(index: jax.Array, wholes: list[jax.Array]) -> list[jax.Array]:
                parts = jaxpr_as_fun(traced)(*(rows[index] for rows in chunks))
                return [whole.at[index].set(part) for whole, part in zip(wholes, parts, strict=True)]

            blank = [jax.numpy.zeros((len(chunks[0]), *own.shape), own.dtype) for own in jax.tree.leaves(shapes)]
            wholes = jax.lax.fori_loop(0, (filled.sum() + _CHUNK - 1) // _CHUNK, add, blank)
            return jax.tree.unflatten(jax.tree.structure(shapes), [jax.lax.collapse(own, 0, 2) for own in wholes])

        return reproducible_jit(page)


@lru_cache(maxsize=16)
def _compiled(game: SequentialGame, x64: bool) -> _Compiled:
    return _Compiled(JaxEpisodes(game))


def forget_traces() -> None:
    _compiled.cache_clear()


def as_words(seeds: np.ndarray) -> np.ndarray:
    return np.stack(np.divmod(seeds, 2**32), axis=-1).astype(np.uint32)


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
        agents, turns = tuple(sorted(profile.policies)), self.episode.turns.values()
        forms, numbers = flattened(policies := [profile.policies[agent] for agent in agents])
        function = self._shared.function(agents, forms, min(profile.recorded, max(turns, default=0)), hair)
        size = _CHUNK * min(max(_DECISIONS_IN_A_PAGE // _CHUNK // max(sum(turns), 1), 1), _MOST_CHUNKS)
        # In whole pages, whose last episode is repeated.
        rows = np.arange(-(-len(seeds) // size) * size)
        used, more = rows.clip(max=len(seeds) - 1), max(_SUBSTITUTIONS - substitutions.shape[1], 0)
        with precision_of(self.game):
            floats = np.float64 if x64_enabled() else np.float32
            given = np.concatenate([substitutions, self.no_substitution(len(seeds), more)], axis=1, dtype=floats)
            call = partial(function, numbers.astype(floats))
            played = in_pages(call, size, len(seeds), as_words(seeds)[used], given[used], rows < len(seeds))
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
        played = self._played(Profile(profile.policies, _SHOWN), seeds[[row]], substitutions[[row]], 0.0)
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
