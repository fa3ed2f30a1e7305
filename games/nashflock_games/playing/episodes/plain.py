"""The episodes of a game in plain Python, one at a time."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from nashflock_games.blame import not_finite, raised, wrong_shape
from nashflock_games.errors import GameError, InputError, NashflockError
from nashflock_games.playing.corners import HAIRS, UNDEFINED, held_inside
from nashflock_games.playing.deals import Origin
from nashflock_games.playing.episodes import draws
from nashflock_games.playing.episodes.profile import Profile
from nashflock_games.playing.episodes.simulator import (
    ACTION,
    NOBODY,
    Decisions,
    Episodes,
    EpisodeSimulator,
    changed_size,
    not_numbers,
)
from nashflock_games.playing.luck import Luck, Reseed
from nashflock_games.playing.plain import PLAYING, as_floats
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.simulator import Scores, States, UnderWay
from nashflock_games.policies import Policy
from nashflock_games.sequential import Agent, BlackBoxSequentialGame

# A recorded decision begins with its agent, turn, position and the size of its observation.
_HEAD = 4
_STATISTICS = "payoffs and a dict from names to numbers, with the same names in every episode"


class _Halt(BaseException):
    """Carries an error out of `act`, past any `except Exception` in the game."""

    def __init__(self, error: NashflockError) -> None:
        self.error = error


class _Seat:
    """What is looked up once for each agent."""

    __slots__ = ("agent", "draws", "idle", "number", "one", "shape", "size", "space")

    def __init__(self, agent: Agent, number: int, policy: Policy, size: int | None) -> None:
        self.agent, self.number, self.one, self.draws = agent, number, policy.one, policy.draws
        self.space, self.size = policy.space, size if policy.observation_size is None else policy.observation_size
        self.shape = None if len(self.space.shape) == 1 else self.space.shape
        self.idle = self.space.nearest(self.space.anchor).reshape(self.space.shape)


class _Episode:
    def __init__(self, simulator: "PlainEpisodes", profile: Profile) -> None:
        self._simulator, self._profile, self._most = simulator, profile, simulator.game.max_moves
        self._seats: dict[Any, _Seat] = {}
        # Of episodes that were undefined on a bound.
        self.replays = 0

    def begin(self, seed: int, substitutions: list[list[float]], hair: float) -> None:
        self.seed, self._hair, self._position = seed, hair, 0
        self._substitutions = [row for row in substitutions if row[0] != NOBODY]
        self._turns: dict[int, int] = {}
        self.made: list[tuple[_Seat, int, int, list[float], np.ndarray]] = []

    def act(self, player: Any, move: Any, observation: Any = (), active: Any = True) -> np.ndarray:
        try:
            return self._act(player, move, observation, active)
        except NashflockError as error:
            raise _Halt(error) from None

    def in_words(self) -> str:
        return self._simulator.episode_in_words(self.seed, [(own[0].agent, *own[3:]) for own in self.made])

    def _act(self, player: Any, move: Any, observation: Any, active: Any) -> np.ndarray:
        try:
            seat = self._seats[player, move]
        except (KeyError, TypeError):
            seat = self._seated(player, move)
        turn, position = self._turns.get(seat.number, 0), self._position
        self._turns[seat.number], self._position = turn + 1, position + 1
        if position >= self._most:
            raise self._simulator.endless(self.in_words())
        if not active:
            return seat.idle.copy()
        seen = self._seen(seat, observation)
        for row in self._substitutions:
            if row[0] == seat.number and row[1] <= turn <= row[2]:
                action = np.array(row[ACTION : ACTION + seat.space.size])
                break
        else:
            action = seat.one(seen, self._uniform(seat, turn) if seat.draws else ())
        if self._hair:
            (action,) = held_inside([seat.space], [action], self._hair)
        self.made.append((seat, turn, position, seen, action))
        return action.copy() if seat.shape is None else action.reshape(seat.shape).copy()

    def _seated(self, player: Any, move: Any) -> _Seat:
        simulator = self._simulator
        agent = simulator.checked_agent(player, move)
        policy = simulator.policy(self._profile.policies, agent)
        self._seats[agent] = _Seat(agent, simulator.number(agent), policy, simulator.observation_sizes.get(agent))
        return self._seats[agent]

    def _seen(self, seat: _Seat, observation: Any) -> list[float]:
        try:
            seen = np.asarray(observation, float).ravel().tolist()
        except (TypeError, ValueError):
            seen = _ragged(seat.agent, observation)
        if len(seen) != seat.size:
            if observation is None:
                raise not_numbers(seat.agent, observation)
            if seat.size is not None:
                raise changed_size(seat.agent, seat.size, len(seen))
            seat.size = len(seen)
        if not math.isfinite(sum(seen)):
            what = f"Player {seat.agent.player}'s observation at the move {seat.agent.move!r} was {seen}"
            raise _Undefined(f"{what}, which is not finite. Give a number in place of what is not known.")
        return seen

    def _uniform(self, seat: _Seat, turn: int) -> list[float]:
        stream = draws.stream(self.seed % 2**32, self.seed >> 32, seat.number, turn)
        return [draws.uniform(stream, index) for index in range(seat.draws)]


class _Undefined(GameError):
    """An action on a bound may be the cause."""


def _ragged(agent: Agent, observation: Any) -> list[float]:
    """A list may hold numbers beside arrays, such as another player's action."""
    try:
        if isinstance(observation, list | tuple):
            return [number for part in observation for number in np.asarray(part, float).ravel().tolist()]
    except (TypeError, ValueError):
        pass
    raise not_numbers(agent, observation)


class PlainEpisodes(EpisodeSimulator):
    """An episode's result is one row: its statistics, its payoffs, and its recorded decisions at an even stride."""

    def __init__(self, game: BlackBoxSequentialGame) -> None:
        super().__init__(game)
        self._luck = Luck()
        self.random_functions = self._luck.random_functions

    def _run(self, profile: Profile, seeds: np.ndarray, substitutions: np.ndarray) -> Episodes:
        origin = Origin(profile, np.zeros(len(seeds), int)) if profile.can_be_sent else None
        sizes = [policy.observation_size or 0 for policy in profile.policies.values()]
        stride = _HEAD + self.widest + max([*sizes, *self.observation_sizes.values()], default=0)
        states = States(profile, len(seeds), seeds, origin, 8 * (self.game.players + profile.recorded * stride))
        scores = self._routed("play", states, [substitutions.reshape(len(seeds), -1)])
        named, players = len(scores.names), self.game.players
        values = np.pad(scores.values, ((0, 0), (0, players + 2)), constant_values=np.nan)
        statistics = dict(zip(scores.names, values.T, strict=False))
        return Episodes(values[:, named : named + players], statistics, self._decisions(values[:, named + players :]))

    def _decisions(self, rows: np.ndarray) -> dict[Agent, Decisions]:
        found: dict[Agent, list[Decisions]] = {}
        for stride in np.unique(rows[rows[:, 1] > 0, 1]).astype(int).tolist():
            episodes, most = np.flatnonzero(rows[:, 1] == stride), (rows.shape[1] - 2) // stride
            made = rows[episodes, 2 : 2 + most * stride].reshape(-1, stride)
            episodes = episodes.repeat(most)
            for number in np.unique(made[made[:, 0] >= 0, 0]).tolist():
                agent, its = self.agent(number), made[:, 0] == number
                own, end = made[its], _HEAD + self.widest
                for size in np.unique(own[:, 3]).astype(int).tolist():
                    self.note_size(agent, size)
                turns, positions = own[:, 1:3].astype(int).T
                seen, done = own[:, end : end + size], own[:, _HEAD : _HEAD + self.game.moves[agent.move].size]
                decisions = Decisions(episodes[its], turns, positions, seen, done, rows[episodes[its], 0])
                found.setdefault(agent, []).append(decisions)
        return {agent: Decisions.joined(found[agent]) for agent in sorted(found)}

    def score(self, function: str, states: States, actions: Sequence[np.ndarray]) -> Scores:
        results: list[tuple[dict[str, float], list[float]]] = []
        episode = _Episode(self, states.values)
        try:
            with precision_of(self.game):
                for rows in self._luck.stretches(len(states)):
                    results += self._luck.run("play", partial(self._play_rows, episode, states, actions[0], rows))
        finally:
            self.under_way = None
        names = tuple(results[0][0])
        values = np.full((len(results), len(names) + max(len(rest) for _, rest in results)), np.nan)
        for row, (statistics, rest) in zip(values, results, strict=True):
            if statistics.keys() != results[0][0].keys():
                raise wrong_shape("play", _STATISTICS, statistics)
            row[: len(names) + len(rest)] = [statistics[name] for name in names] + rest
        return Scores(values, names, episode.replays, True, "play" in self.random_functions)

    def _play_rows(
        self, episode: _Episode, states: States, substitutions: np.ndarray, rows: slice, reseed: Reseed | None
    ) -> list[tuple[dict[str, float], list[float]]]:
        assert states.seeds is not None
        results, seeds = [], states.seeds[rows].tolist()
        under_way = self.under_way = UnderWay(states, [substitutions])
        given = substitutions[rows].reshape(len(seeds), -1, ACTION + self.widest).tolist()
        for row, (seed, own) in enumerate(zip(seeds, given, strict=True), rows.start):
            under_way.row, first = row, None
            for hair in (0.0, *HAIRS):
                if reseed:
                    reseed(seed, PLAYING)
                episode.begin(seed, own, hair)
                try:
                    statistics, payoffs = self._played(episode)
                    break
                except _Undefined as error:
                    first = first or error
                    if hair == HAIRS[-1] or not _touches_a_bound(episode):
                        raise GameError(str(first)) from first.__cause__
                    episode.replays += 1
            self.singular_play = str(first) if first else self.singular_play
            results.append((statistics, payoffs + self._recorded(episode, states.values.recorded)))
        return results

    def _played(self, episode: _Episode) -> tuple[dict[str, float], list[float]]:
        try:
            returned = self.game.play(np.random.default_rng(episode.seed), episode.act)
        except _Halt as halt:
            if isinstance(halt.error, _Undefined):
                raise _Undefined(f"{halt.error}\n{episode.in_words()}") from None
            raise halt.error from None
        except (Exception, SystemExit) as error:
            failure = raised("play", error, episode.in_words())
            raise (_Undefined(str(failure)) if isinstance(error, UNDEFINED) else failure) from error
        statistics: dict[str, float] = {}
        if isinstance(returned, tuple | list) and len(returned) == 2 and isinstance(returned[1], Mapping):
            returned, statistics = returned[0], {str(name): _statistic(own) for name, own in returned[1].items()}
        payoffs = self._payoffs(returned, episode)
        if not math.isfinite(sum(payoffs)):
            raise _Undefined(str(not_finite("play", np.array(payoffs), episode.in_words())))
        return statistics, payoffs

    def _payoffs(self, returned: Any, episode: _Episode) -> list[float]:
        wanted = f"one number per player, shape ({self.game.players},)"
        # Arithmetic on an action of shape (1,) gives an array where a branch beside it gives a plain number.
        parts = returned if isinstance(returned, list | tuple) else [returned]
        payoffs = [number for part in parts for number in _numbers(wanted, part)]
        if len(payoffs) != self.game.players:
            raise InputError(f"{wrong_shape('play', wanted, returned)}\n{episode.in_words()}")
        return payoffs

    def _recorded(self, episode: _Episode, most: int) -> list[float]:
        """Its weight and its stride, and then the decisions."""
        if not (most and (made := episode.made)):
            return []
        if len(made) > most:
            # The same positions in every replay of the seed.
            order = np.random.default_rng([episode.seed, 1]).random(made[-1][2] + 1)[[own[2] for own in made]]
            made = [made[index] for index in np.sort(order.argsort()[:most]).tolist()]
        stride = _HEAD + self.widest + max(len(own[3]) for own in made)
        row = [len(episode.made) / len(made), stride]
        for seat, turn, position, seen, action in made:
            done = action.tolist() + [0.0] * (self.widest - len(action))
            row += [seat.number, turn, position, len(seen), *done, *seen]
            row += [0.0] * (-(len(row) - 2) % stride)
        return row


def _touches_a_bound(episode: _Episode) -> bool:
    spaces, actions = [own[0].space for own in episode.made], [own[4] for own in episode.made]
    # Twice the hair, so that an action which is held at one still counts.
    return not all(map(np.allclose, actions, held_inside(spaces, actions, 2 * HAIRS[-1])))


def _numbers(wanted: str, part: Any) -> list[float]:
    if isinstance(part, float):
        return [float(part)]
    return as_floats("play", wanted, part).ravel().tolist()


def _statistic(value: Any) -> float:
    numbers = [math.nan] if value is None else _numbers(_STATISTICS, value)
    if len(numbers) != 1 or math.isinf(numbers[0]):
        raise wrong_shape("play", f"{_STATISTICS}. NaN marks one that is undefined; it may not be infinite", value)
    return numbers[0]
