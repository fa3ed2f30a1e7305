"""What there is to show of a game with several moves: each move's strategies, on the path of play and beside it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nashflock.answers import who
from nashflock.report.scenes import PlayerSamples, known_actions, shown_rounds
from nashflock.report.slices import Slices, sliced
from nashflock.report.views import influence
from nashflock_games.game import AnyGame
from nashflock_games.policies import UniformPolicy
from nashflock_solver.calibration.scales import PlayerScales
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.givens import whole_strategy
from nashflock_solver.storage.records import RunRecord

_POINTS, _ALONG, _MOST_NUMBERS = 2048, 101, 4
# Of the moves, and of the strategies at one.
MOST_SHOWN = 24


def _typical(scales: PlayerScales) -> np.ndarray:
    return np.array(scales.typical or [()], float)


class Moves:
    def __init__(self, record: RunRecord, game: AnyGame | None) -> None:
        self._record, self._game = record, None if record.spec.fixed else game
        self.strategy = whole_strategy(record.spec, record.strategy(record.best.round))
        self.names = record.spec.names.of_agents(self.strategy.scales.agents)
        self._agents, self._rng = self.strategy.scales.agents, np.random.default_rng(0)
        self._holders = sorted(set(self.strategy.representatives))
        self.shown = list(dict.fromkeys(agent.move for agent in self._agents))[:MOST_SHOWN]

    def scenes(self) -> list[PlayerSamples]:
        """The strategies that were learned, at observations on the path of play."""
        strategies = [self._record.strategy(round) for round in shown_rounds(self._record)]
        learned = [place for place in self._holders if self._agents[place] in strategies[-1].policies]
        return [self._scene(place, strategies) for place in learned[:MOST_SHOWN]]

    def slices(self, move: str) -> list[Slices]:
        places = [place for place in self._holders if self._agents[place].move == move]
        return [own for place in places[:MOST_SHOWN] for own in self._slices(place)]

    def _label(self, place: int) -> str:
        fixed = self._record.spec.fixed
        return who(self.strategy, self.names, place) + " (fixed)" * bool(
            fixed and self._agents[place].player in fixed.sources
        )

    def _known(self, place: int, seen: np.ndarray) -> np.ndarray | None:
        return known_actions(self._game, self._agents[place], seen, self.strategy.spaces[place].size)

    def _scene(self, place: int, strategies: list[Strategy]) -> PlayerSamples:
        agent, scales = self._agents[place], self.strategy.scales.players[place]
        seen, blind = np.resize(_typical(scales), (_POINTS, scales.observation_size)), UniformPolicy.over(scales.space)
        policies = [strategy.policies.get(agent, blind) for strategy in strategies]
        stages = [policy.at(seen, self._rng.random((len(seen), policy.draws))) for policy in policies]
        moves = {own.move: own for own in self._record.best.evaluation.players[agent.player].moves}
        responses, deviation = (
            (list(found.responses), found.deviation) if (found := moves.get(agent.move)) else ([], None)
        )
        known = self._known(place, seen)
        return PlayerSamples(
            self._label(place), scales.space, seen, stages, known, responses, deviation, place, self.names
        )

    def _slices(self, place: int) -> Iterator[Slices]:
        """Along each observed number that matters, with the others as they typically are."""
        scales, typical = self.strategy.scales.players[place], _typical(self.strategy.scales.players[place])
        cut = partial(
            sliced, self.strategy, self.names, place, self._label(place), partial(self._known, place), self._rng
        )
        low, high, whole = (
            np.array(scales.observation_low),
            np.array(scales.observation_high),
            np.ones(scales.space.size, bool),
        )
        if scales.observation_types or not (low < high).any():
            yield cut(np.array(scales.observation_types or typical[:1])[:MOST_SHOWN, None], None, whole)
            return
        middle = typical[(((typical - typical.mean(0)) / scales.observation_scale) ** 2).sum(1).argmin()]
        lines = {}
        for number in np.flatnonzero(low < high).tolist():
            values = scales.observation_values[number] if scales.observation_values else ()
            lines[number] = np.tile(middle, (len(values) or _ALONG, 1))
            lines[number][:, number] = values or np.linspace(low[number], high[number], _ALONG)

        def effect(number: int) -> float:
            seen = lines[number].repeat(_POINTS // len(lines[number]), axis=0)
            return influence(seen[:, number], self.strategy.sample(place, seen, self._rng))

        for number in sorted(sorted(lines, key=effect, reverse=True)[:_MOST_NUMBERS]):
            on_path = float(typical[:, number].min()), float(typical[:, number].max())
            yield replace(cut(lines[number][:, None], number, whole), on_path=on_path)
