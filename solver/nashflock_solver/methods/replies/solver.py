"""The rounds of averaged replies: learning, and then trials of the result against a sharper form."""

import math
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from nashflock_solver.core.method import Arrays, Sampler, Setup, StageSolver
from nashflock_solver.methods.replies import playing
from nashflock_solver.methods.replies.learner import Learner, Sample
from nashflock_solver.methods.replies.lines import Line, interpolated
from nashflock_solver.methods.replies.plan import Grid, RepliesPlan
from nashflock_solver.methods.replies.purifying import Trial, better_form

_OBSERVING, _PLAYING = range(2)
# Observations on which a reply is surveyed, and purified.
_SURVEYED, _PURIFIED = 256, 2048
_GOLDEN = (5**0.5 - 1) / 2
# An end that is no bound moves out, by the line's length, once it has so many times an even share of the weight.
_PRESSED = 2


class _State(NamedTuple):
    learners: tuple[Learner, ...]
    # In the last round.
    plays: int = 0
    trials: tuple[Trial, ...] = ()


class RepliesSolver(StageSolver):
    stage: RepliesPlan

    def __init__(self, stage: RepliesPlan, setup: Setup) -> None:
        super().__init__(stage, setup)
        self._grids, self._spaces = stage.grids, setup.scales.spaces
        self._dealt: tuple[_State, int, playing.Situations] | None = None
        self._placed: tuple[_State | None, dict[int, list[np.ndarray]]] = None, {}

    @cached_property
    def _observations(self) -> list[np.ndarray]:
        """For each learner, spread evenly along the first number."""
        simulator, observes = self.setup.simulator, any(grid.basis.terms for grid in self._grids)
        states = simulator.deal(self._rng(_OBSERVING), 8 * _PURIFIED if observes else 8)
        seen = (simulator.observe(states, grid.player) for grid in self._grids)
        return [own[np.lexsort(own.T[::-1])[4::8]] if own.size else own[:1] for own in seen]

    @cached_property
    def _surveyed(self) -> list[np.ndarray]:
        step = _PURIFIED // _SURVEYED
        pairs = zip(self._grids, self._observations, strict=True)
        return [grid.basis(seen[step // 2 :: step] if grid.basis.terms else seen[:1]) for grid, seen in pairs]

    def start(self, previous: Sampler | None) -> _State:
        learners = []
        for grid, seen in zip(self._grids, self._observations, strict=True):
            player = self.setup.scales.players[grid.player]
            lines = []
            for axis, (low, high) in enumerate(zip(*player.space.coordinate_range(*player.window), strict=True)):
                ends, cells = [low, *player.jump_sides(axis), high], grid.cells[axis]
                lines.append(Line.even(ends, cells) if cells else Line.of_values(grid.nodes[axis]))
            if previous and self.stage.warm and player.space.scalable.all():
                played = previous(grid.player, np.resize(seen, (_PURIFIED, seen.shape[1])), self._rng(_OBSERVING, 1))
                lines = list(map(Line.around, lines, played.T))
            learners.append(Learner.new(lines, len(grid.basis)))
        return _State(tuple(learners))

    def probe(self, state: _State, round: int, block: int) -> np.ndarray:
        simulator, (chunk, index) = self.setup.simulator, divmod(block, len(self._grids))
        player, nodes, before = self._grids[index].player, self._nodes(state, round, index), simulator.payoffs_used
        dealt, unit = self._situations(state, round, chunk), self.setup.scales.players[player].payoff_scale
        found = playing.try_nodes(simulator, dealt, index, player, nodes, unit)
        return np.append(simulator.payoffs_used - before, found)

    def apply(self, state: _State, round: int, scalars: np.ndarray) -> _State:
        stage, plays = self.stage, int(scalars[:, 0].sum(dtype=float))
        blocks = scalars[:, 1:].reshape(-1, len(self._grids), stage.width - 1).astype(float)
        samples = [self._sample(state, round, *own) for own in enumerate(blocks.mean(0))]
        if round >= stage.learning:
            trials = map(Trial.with_sample, state.trials, samples, repeat((round - stage.learning) % 2))
            return _State(state.learners, plays, tuple(trials))
        learners, is_late = [], stage.late_rounds(round + 1) > 0
        for index, (grid, learner, sample) in enumerate(zip(self._grids, state.learners, samples, strict=True)):
            learner = learner.taught(sample, round + 1, grid.basis, is_late)
            learner = learner.surveyed(self._surveyed[index], round + 1, is_late)
            if round in stage.refinements:
                learner = learner.moved_to(self._refined(grid, learner), self._surveyed[index])
            # Laid out as after a checkpoint, since the layout decides the order of sums.
            learners.append(Learner.from_arrays({k: np.ascontiguousarray(v) for k, v in learner.to_arrays().items()}))
        after = _State(tuple(learners), plays)
        if round + 1 < stage.learning or not stage.trials:
            return after
        features = (grid.basis(seen) for grid, seen in zip(self._grids, self._observations, strict=True))
        means = (learner.mean_logits(stage.late_rounds(round + 1)) for learner in learners)
        return after._replace(trials=tuple(map(Trial.of, self._averaged(after, round + 1), means, features)))

    def plays(self, state: _State, round: int, blocks: int) -> int:
        return state.plays

    def strategy(self, state: _State, round: int) -> Arrays:
        logits = self._averaged(state, round)
        if state.trials and round == self.stage.iterations:
            states = [self.stage.trials * self.stage.chunks * grid.states for grid in self._grids]
            logits = better_form(state.trials, self._surveyed, states)
        arrays: Arrays = {}
        for grid, learner, own in zip(self._grids, state.learners, logits, strict=True):
            arrays |= {f"{grid.player}/cells/{axis}": line.cells for axis, line in enumerate(learner.lines)}
            arrays[f"{grid.player}/logits"] = own
        return arrays

    def save(self, state: _State) -> Arrays:
        arrays = {"plays": np.array(state.plays)}
        for index, learner in enumerate(state.learners):
            arrays |= {f"{index}/{name}": array for name, array in learner.to_arrays().items()}
        for index, trial in enumerate(state.trials):
            arrays |= {f"{index}/trial/{name}": array for name, array in trial._asdict().items()}
        return dict(sorted(arrays.items()))

    def load(self, arrays: Arrays) -> _State:
        def under(prefix: str) -> Arrays:
            return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

        indices = range(len(self._grids))
        learners = tuple(Learner.from_arrays(under(f"{index}/")) for index in indices)
        trials = tuple(Trial(**own) for index in indices if (own := under(f"{index}/trial/")))
        return _State(learners, int(arrays["plays"]), trials)

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.setup.entropy, *stream])

    def _turn(self, round: int) -> int:
        """The two rounds of a trial share their states and their nodes."""
        return round - max(round - self.stage.learning, 0) % 2

    def _nodes(self, state: _State, round: int, index: int) -> list[np.ndarray]:
        if self._placed[0] is not state:
            self._placed = state, {}
        if index not in (placed := self._placed[1]):
            learner, turn = state.learners[index], self._turn(round) + 1
            shifts = 0.05 + 0.9 * (turn * (_GOLDEN + np.arange(len(learner.lines)) * 2**0.5) % 1)
            placed[index] = list(map(Line.nodes, learner.lines, learner.margins, self._grids[index].nodes, shifts))
        return placed[index]

    def _situations(self, state: _State, round: int, chunk: int) -> playing.Situations:
        if self._dealt is None or self._dealt[0] is not state or self._dealt[1] != chunk:
            form = (round - self.stage.learning) % 2
            logits = [trial.forms[form] for trial in state.trials] or [learner.logits for learner in state.learners]
            cells = [[line.cells for line in learner.lines] for learner in state.learners]
            profile = self.stage.players(self.setup.scales, cells, logits)
            rng = self._rng(_PLAYING, self._turn(round), chunk)
            self._dealt = state, chunk, playing.deal(self.setup.simulator, self._grids, state.learners, profile, rng)
        return self._dealt[2]

    def _sample(self, state: _State, round: int, index: int, scalars: np.ndarray) -> Sample:
        functions, count = len(self._grids[index].basis), math.prod(self._grids[index].nodes)
        moments, gram, _ = np.split(scalars, [functions * count, functions * (count + functions)])
        moments = interpolated(
            moments.reshape(functions, -1), self._nodes(state, round, index), state.learners[index].centres
        )
        return Sample(moments, gram.reshape(functions, functions))

    def _refined(self, grid: Grid, learner: Learner) -> list[Line]:
        space, lines = self._spaces[grid.player], []
        bounds = np.array(space.coordinate_range(space.lower, space.upper))
        for axis, (line, weights) in enumerate(zip(learner.lines, learner.margins, strict=True)):
            segments = line.segments.copy()
            if line.is_continuous:
                ends = segments[[0, 1], [0, -1]]
                pressed = weights[[0, -1]] > _PRESSED / len(weights)
                segments[[0, 1], [0, -1]] = (ends + pressed * [-1, 1] * np.ptp(ends)).clip(*bounds[:, axis])
            lines.append(line.refined(weights, grid.cells[axis], segments))
        return lines

    def _averaged(self, state: _State, round: int) -> list[np.ndarray]:
        """Of the second half, as far as it has come. The last reply alone may cycle."""
        count = self.stage.late_rounds(round)
        return [own.averaged(count, seen) for own, seen in zip(state.learners, self._surveyed, strict=True)]
