"""What the simulators of plain-Python games share: calls to the game, each with its state's luck."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nashflock_games.blame import brief, raised, wrong_shape
from nashflock_games.game import OneMoveGame
from nashflock_games.playing.corners import HAIRS, UNDEFINED, at_an_edge, held_inside
from nashflock_games.playing.deals import Deal, Origin
from nashflock_games.playing.luck import Luck, Reseed, Work
from nashflock_games.playing.precision import is_pinned, precision_of
from nashflock_games.playing.simulator import Simulator, States, UnderWay

# A state's independent streams. Payoffs and statistics share one, so that both describe the same play.
PLAYING, _DEALING, OBSERVING = range(3)


def as_floats(name: str, wanted: str, returned: Any) -> np.ndarray:
    try:
        if (array := np.asarray(returned)).dtype.kind in "biuf" or all(hasattr(x, "__float__") for x in array.flat):
            return array.astype(float, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        pass
    raise wrong_shape(name, wanted, returned)


def seed_of(states: States, row: int) -> int:
    return row if states.seeds is None else states.seeds.item(row)


class PythonSimulator(Simulator):
    def __init__(self, game: OneMoveGame) -> None:
        super().__init__(game)
        self._luck = Luck()
        self.random_functions = self._luck.random_functions
        self._is_pinned = is_pinned(game)

    @abstractmethod
    def _each_state(self, states: States, rows: slice) -> Sequence[Any]:
        """The states of some rows, as the game's functions take them when they are called for one play."""

    @abstractmethod
    def _each_play(self, shaped: Sequence[np.ndarray]) -> Iterable[list[np.ndarray]]:
        """The same for actions."""

    @abstractmethod
    def _sample(self, rng: np.random.Generator, n: int) -> Any: ...

    @abstractmethod
    def _sample_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> Any: ...

    def _seeds(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._luck.first_seed(rng, rng.bit_generator.state) + np.arange(n)

    def _shaped(self, actions: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Copies, which the game is free to overwrite."""
        return [space.tidy(a).reshape(-1, *space.shape) for a, space in zip(actions, self.game.actions, strict=True)]

    def describe(self, states: States, actions: Sequence[np.ndarray], row: int) -> str:
        return super().describe(
            self.take(states, np.array([row])), self._shaped([a[[row]].reshape(1, -1) for a in actions]), 0
        )

    def _call(self, name: str, *arguments: Any, context: Callable[[], str] = str) -> Any:
        try:
            return getattr(self.game, name)(*arguments)
        except (Exception, SystemExit) as error:
            raise raised(name, error, context()) from error

    def _with_luck(self, name: str, work: Work) -> Any:
        try:
            if not self._is_pinned:
                return self._luck.run(name, work)
            with precision_of(self.game):
                return self._luck.run(name, work)
        finally:
            self.has_chance = self.has_chance or bool(self._luck.used)

    def deal_again(self, deal: Deal) -> States:
        return self._dealt(deal, deal.generator())

    def _deal(self, rng: np.random.Generator, n: int) -> States:
        return self._dealt(self._next_deal(rng, n), rng)

    def _deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> States:
        return self._dealt(self._next_deal(rng, len(observations), player, observations), rng)

    def _next_deal(
        self, rng: np.random.Generator, n: int, player: int | None = None, observations: np.ndarray | None = None
    ) -> Deal:
        bits: Any = rng.bit_generator
        state, sequence = bits.state, getattr(bits.seed_seq, "state", {})
        return Deal(state, sequence, n, self._luck.first_seed(rng, state), player, observations)

    def _dealt(self, deal: Deal, rng: np.random.Generator) -> States:
        def work(reseed: Reseed | None) -> Any:
            if reseed and deal.count:
                rng.bit_generator.state = deal.bits
                reseed(deal.seed, _DEALING)
            if deal.player is None or deal.observations is None:
                return self._sample(rng, deal.count)
            return self._sample_given(rng, deal.player, deal.observations.astype(float))

        values = self._with_luck("sample_state" if deal.player is None else "sample_state_given", work)
        rows = np.arange(deal.count)
        origin = Origin(deal, rows) if isinstance(rng.bit_generator, np.random.PCG64) else None
        return States(values, deal.count, deal.seed + rows, origin)

    def _observe_each(self, states: States, player: int) -> list[Any]:
        def work(reseed: Reseed | None) -> list[Any]:
            observe, seen = self.game.observe, []
            assert observe
            for row, state in enumerate(self._each_state(states, slice(0, len(states)))):
                if reseed:
                    reseed(seed_of(states, row), OBSERVING + player)
                try:
                    seen.append(observe(state, player))
                except (Exception, SystemExit) as error:
                    raise raised("observe", error, f"player = {player}, state = {brief(state)}") from error
            return seen

        return self._with_luck("observe", work)

    def _play_each(self, name: str, states: States, actions: Sequence[np.ndarray]) -> list[Any]:
        results: list[Any] = []
        shaped = self._shaped(actions)
        for rows in self._luck.stretches(len(states)):
            results += self._with_luck(name, partial(self._play_rows, name, states, shaped, rows))
        return results

    def _play_rows(
        self, name: str, states: States, shaped: Sequence[np.ndarray], rows: slice, reseed: Reseed | None
    ) -> list[Any]:
        function, results = getattr(self.game, name), []
        plays = zip(self._each_state(states, rows), self._each_play([a[rows].copy() for a in shaped]), strict=True)
        under_way = self.under_way = UnderWay(states, shaped)
        for row, (state, play) in enumerate(plays, rows.start):
            under_way.row = row
            if reseed:
                reseed(seed_of(states, row), PLAYING)
            try:
                result = function(state, play)
            except (Exception, SystemExit) as error:
                flat = [action.reshape(len(action), -1) for action in shaped]
                result = self._play_inside(name, states, flat, row, reseed, error)
            # A simulator may hand back the same buffer every time.
            results.append(result.copy() if isinstance(result, np.ndarray | list | dict) else result)
        return results

    def _play_inside(
        self,
        name: str,
        states: States,
        actions: Sequence[np.ndarray],
        row: int,
        reseed: Reseed | None,
        error: BaseException,
    ) -> Any:
        """The result of a play that raised, if it is undefined only on the edge of the spaces."""
        spaces, failed = self.game.actions, [action[[row]] for action in actions]
        for hair in HAIRS:
            if not (isinstance(error, UNDEFINED) and at_an_edge(spaces, failed, hair)[0]):
                continue
            (state,) = self._each_state(states, slice(row, row + 1))
            (play,) = self._each_play(self._shaped(held_inside(spaces, failed, hair)))
            self._extra_plays += 1
            if reseed:
                reseed(seed_of(states, row), PLAYING)
            try:
                result = getattr(self.game, name)(state, play)
            except (Exception, SystemExit):
                continue
            self.singular_play = f"`{name}` raised {brief(error)}.\n{self.describe(states, actions, row)}"
            return result
        raise raised(name, error, self.describe(states, actions, row)) from error
