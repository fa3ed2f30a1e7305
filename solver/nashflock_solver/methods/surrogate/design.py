"""Where a pass plays. The first covers the window evenly. Later ones check a solution, and explore for the next."""

from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.spaces import Bounds, Space
from nashflock_solver.core.method import Sampler
from nashflock_solver.evaluation.kinks import LINE
from nashflock_solver.methods.plays.states import situations
from nashflock_solver.methods.plays.table import EVERYONE, NOBODY, Columns, as_rows
from nashflock_solver.methods.surrogate.jumps import has_ladder, ladder, reach_of
from nashflock_solver.methods.surrogate.probes import NEARNESS, lines_through, nearest, probe_counts
from nashflock_solver.methods.surrogate.results import ModelSolution, bounds_of
from nashflock_solver.methods.surrogate.windows import Windows, covers_part, is_shut_out
from nashflock_solver.simulation.ordering import quasi_random

# The ways in which one player deviates, in the order in which they are taken.
_NEAR, _MIRRORED, _EVEN, _REPLY, _FAR, _AGAIN, _BEYOND = range(7)
_CERTAIN_WAYS = (_NEAR, _MIRRORED, _FAR, _EVEN, _NEAR, _MIRRORED, _EVEN, _FAR, _REPLY)
# One action is played twice, which tells a rough payoff from chance.
_WAYS = (_EVEN, _AGAIN, _NEAR, _FAR, _EVEN, _NEAR, _REPLY, _EVEN, _NEAR, _NEAR)
_FOLLOWING_SHARE, _JOINT_SHARE, _CERTAIN_JOINT_SHARE = 0.2, 0.25, 0.5
# Steps, as shares of the window.
_NEAR_STEPS = (0.02, 0.4)
_MOST_REPEATS, _PAIRS_PER_PLAYER = 8, 128
# With so many plays for each player, two are spared to measure what is at stake.
_PLAYS_FOR_STAKES = 7
_PLAYS_TO_REPEAT = 14
# On a line, the shares of a player's plays that look for jumps and other peaks, in the last pass and before it.
_LINE_SHARE, _EARLY_LINE_SHARE = 0.6, 0.25
# Two plays near the action show its slope, so no ladder takes their place.
_BESIDE_LADDER = 2
# Without a bound, plays reach so many windows out. A game need not be defined much further.
_BEYOND_WINDOWS = 7


class Design(NamedTuple):
    states: States
    explorers: np.ndarray
    actions: list[np.ndarray]

    def part(self, simulator: Simulator, rows: np.ndarray) -> "Design":
        return Design(simulator.take(self.states, rows), self.explorers[rows], [own[rows] for own in self.actions])

    def play(self, simulator: Simulator, columns: Columns, pass_index: int) -> np.ndarray:
        """The plays' rows. Actions are rounded first, so that those that are kept are those that were played."""
        actions = [own.astype(np.float32) for own in self.actions]
        inputs = np.hstack([situations(simulator, self.states, columns), *actions])
        payoffs = simulator.payoffs(self.states, actions)
        return as_rows(pass_index, self.explorers, inputs, payoffs, simulator.left_out)


def _evenly(space: Space, window: Bounds, n: int, rng: np.random.Generator) -> np.ndarray:
    return space.spread(quasi_random(rng, 1, n, space.dimensions)[0], *window)


def _all_evenly(spaces: list[Space], windows: list[Bounds], n: int, rng: np.random.Generator) -> list[np.ndarray]:
    from scipy.stats import qmc

    borders = np.cumsum([space.dimensions for space in spaces])
    uniform = np.split(qmc.Sobol(borders[-1], rng=rng).random_base2(max(n - 1, 1).bit_length())[:n], borders, axis=1)
    return [space.spread(part, *window) for space, part, window in zip(spaces, uniform, windows, strict=False)]


def first_design(simulator: Simulator, windows: Windows, n: int, rng: np.random.Generator) -> Design:
    """A few plays are made twice, to show noise. Others come in pairs, to show what a player's own action is worth."""
    spaces, players = list(simulator.game.actions), simulator.game.players
    actions = _all_evenly(spaces, windows.by_player(windows.first), n, rng)
    dealt, sources, explorers = simulator.deal(rng, n), np.arange(n), np.full(n, EVERYONE)
    repeats = min(1 + n // 64, _MOST_REPEATS)
    seconds = np.arange(1, 2 * (repeats + min(n // 8, _PAIRS_PER_PLAYER * players) * (n >= 256)), 2)
    sources[seconds] -= 1
    explorers[seconds[repeats:]] = np.arange(len(seconds) - repeats) % players
    actions = [np.where((explorers == p)[:, None], own, own[sources]) for p, own in enumerate(actions)]
    states = simulator.take(dealt, sources)
    if states.seeds is not None and dealt.seeds is not None:
        states.seeds[seconds[:repeats]] = dealt.seeds[seconds[:repeats]]
    return Design(states, explorers, actions)


def design_around(simulator: Simulator, sampler: Sampler, windows: Windows, n: int, rng: np.random.Generator) -> Design:
    """For a given strategy: a first design, in whose later part each player follows the strategy half of the time."""
    design = first_design(simulator, windows, n, rng)
    for player, own in enumerate(design.actions):
        follows = (np.arange(n) > n // 3) & (rng.random(n) < 0.5)
        own[follows] = sampler(player, simulator.observe(design.states, player), rng)[follows]
    return design


def stake_actions(space: Space, action: np.ndarray) -> np.ndarray:
    """The action with no size and with twice its size, as far as they are in the space."""
    return space.project(np.array([space.anchor, 2 * action - space.anchor])).astype(np.float32)


class Explorer:
    """Designs the passes that follow one solution."""

    def __init__(
        self,
        simulator: Simulator,
        windows: Windows,
        solution: ModelSolution,
        rng: np.random.Generator,
        suspects: np.ndarray | None = None,
    ) -> None:
        """`suspects` are deviations that have paid before. Where one play tells all, every pass tries them."""
        borders = np.cumsum([space.size for space in simulator.game.actions])[:-1]
        self._suspects = [] if suspects is None else np.split(suspects, borders)
        self._simulator, self._solution, self._rng = simulator, solution, rng
        self._spaces = list(simulator.game.actions)
        self._certain = solution.findings.certain
        self._focus = windows.by_player(bounds_of(solution.findings.focus))
        self._first = windows.by_player(windows.first)

    def design(self, columns: Columns, n: int, only_checks: bool) -> Design:
        # A second play of the solution itself would show noise that the first pass missed.
        following = 1 + (n >= _PLAYS_TO_REPEAT) if self._certain else max(int(_FOLLOWING_SHARE * n), 2)
        joint = 0 if only_checks else int((_CERTAIN_JOINT_SHARE if self._certain else _JOINT_SHARE) * n)
        checked = np.flatnonzero([space.leaves_a_choice for space in self._spaces])
        deviators = np.resize(checked[:1] if self._solution.strategy.shared else checked, n - following - joint)
        explorers = np.concatenate([[NOBODY] * following, deviators, [EVERYONE] * joint])
        rows = {player: np.flatnonzero(explorers == player) for player in np.unique(deviators)}
        counts = {p: probe_counts(self._spaces[p], len(own), self._certain, only_checks) for p, own in rows.items()}
        states = self._deal(n, {p: own[len(LINE) * counts[p].lines : counts[p].plays : 2] for p, own in rows.items()})
        sources = np.arange(n)
        for player, own in rows.items():
            lines, pairs = np.split(own[: counts[player].plays], [len(LINE) * counts[player].lines])
            sources[lines], sources[pairs] = lines[:: len(LINE)].repeat(len(LINE)), pairs[::2].repeat(2)
        states, rng = self._simulator.take(states, sources), self._rng
        seen = [self._simulator.observe(states, player) for player in range(columns.players)]
        actions = [self._solution.strategy.sample(player, own, rng)[sources] for player, own in enumerate(seen)]
        together = _all_evenly(self._spaces, self._focus, joint, rng)
        for player, own in enumerate(actions):
            if player in rows:
                lines, pairs, rest = np.split(rows[player], [len(LINE) * counts[player].lines, counts[player].plays])
                own[lines] = lines_through(self._spaces[player], own[lines[:: len(LINE)]])
                own[pairs[1::2]] = self._solution.findings.evaluation.players[player].deviation.action
                if len(rest):
                    own[rest] = self._deviations(player, own[rest], seen[player][rest], only_checks)
            if joint:
                near = (np.arange(joint) >= joint * (0.75 if self._certain else 0.5))[:, None]
                own[-joint:] = np.where(near, self._nudged(player, own[-joint:]), together[player])
        return Design(states, explorers, actions)

    def _deal(self, n: int, pairs: dict[int, np.ndarray]) -> States:
        """In the rows that begin its `pairs`, a player sees about what its most profitable deviation is for."""
        players = self._solution.findings.evaluation.players
        pairs = {player: rows for player, rows in pairs.items() if len(rows) and players[player].deviation.observation}
        most = max(map(len, pairs.values()), default=0)
        dealt, chosen = self._simulator.deal(self._rng, n + NEARNESS * most), np.arange(n)
        for player, rows in pairs.items():
            seen = self._simulator.observe(dealt, player)[n : n + NEARNESS * len(rows)]
            chosen[rows] = n + nearest(seen, players[player].deviation.observation)
        return self._simulator.take(dealt, chosen)

    def _deviations(self, player: int, played: np.ndarray, seen: np.ndarray, only_checks: bool) -> np.ndarray:
        space, n = self._spaces[player], len(played)
        ways, actions = np.resize(_CERTAIN_WAYS if self._certain else _WAYS, n), played.copy()
        focus = self._focus[player]
        if not self._certain and is_shut_out(self._solution.findings.stakes, player) and covers_part(space, focus):
            # Small steps on a plateau show nothing. The even plays stay, since the model may be what shuts it out.
            ways[ways == _NEAR] = _BEYOND
        if self._certain and only_checks:
            # The window has closed in on a peak. A jump that pays more most likely lies a little way off.
            low, high = reach_of(space, played[0])
            focus = np.minimum(focus[0], low), np.maximum(focus[1], high)
        for way, rows in ((way, np.flatnonzero(ways == way)) for way in np.unique(ways)):
            if way == _NEAR:
                actions[rows] = self._nudged(player, played[rows])
            elif way == _MIRRORED:
                actions[rows] = 2 * played[rows] - actions[rows - 1]
            elif way == _EVEN:
                anywhere = _evenly(space, focus, len(rows), self._rng)
                actions[rows] = self._changed(player, played[rows], anywhere)
            elif way == _BEYOND:
                actions[rows] = self._changed(player, played[rows], self._beyond(space, focus, played[rows]))
            elif way == _REPLY:
                actions[rows] = self._replies(player, seen[rows])
            elif way == _FAR:
                actions[rows] = self._changed(player, played[rows], self._far(player, played[rows]))
            else:
                actions[rows] = actions[rows - 1]
        actions = space.project(actions)
        # Beside a bound, half of the steps lead nowhere.
        idle = (actions == played).all(1) & self._certain
        actions[idle] = space.sample(self._rng, int(idle.sum()), self._focus[player])
        moves = []
        if self._certain and space.separable and n >= _PLAYS_FOR_STAKES:
            moves = [action for action in stake_actions(space, played[0]) if (action != played[0].astype("f4")).any()]
            if has_ladder(space, played[0]):
                moves += list(self._along_the_line(player, played[0], n - len(moves), only_checks))
            actions[n - len(moves) :] = np.reshape(moves, (-1, space.size))
        if self._certain and self._suspects and n - len(moves) > 0 and np.isfinite(self._suspects[player]).all():
            actions[n - len(moves) - 1] = self._suspects[player]
        return actions

    def _along_the_line(self, player: int, action: np.ndarray, n: int, only_checks: bool) -> np.ndarray:
        """Some of `n` plays: a ladder around the action, then others all over the line, where a second peak may lie."""
        space, share = self._spaces[player], _LINE_SHARE if only_checks else _EARLY_LINE_SHARE
        rungs = ladder(space, action, n - _BESIDE_LADDER if only_checks else int(share * n))
        spread = max(int(share * n) - len(rungs), 0)
        return np.vstack([rungs, _evenly(space, self._widest(player), spread, self._rng)]) if spread else rungs

    def _widest(self, player: int) -> Bounds:
        first, focus = self._first[player], self._focus[player]
        return np.minimum(first[0], focus[0]), np.maximum(first[1], focus[1])

    def _changed(self, player: int, played: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Many deviations change one number, so that a loss in another hides no gain."""
        size = played.shape[1]
        if size == 1 or not (self._certain or (size > 2 and self._spaces[player].separable)):
            return wanted
        changed = np.arange(size) == self._rng.integers(size, size=(len(played), 1))
        whole = self._rng.random((len(played), 1)) < (0.25 if self._certain else 0.5)
        return np.where(changed | whole, wanted, played)

    def _nudged(self, player: int, played: np.ndarray) -> np.ndarray:
        space, (low, high), n = self._spaces[player], self._focus[player], len(played)
        sizes = _NEAR_STEPS[0] * (_NEAR_STEPS[1] / _NEAR_STEPS[0]) ** self._rng.permuted(
            quasi_random(self._rng, 1, n, 1)[0]
        )
        directions = space.tangent(self._rng.standard_normal(played.shape))
        steps = sizes * (high - low) * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return space.project(played + steps)

    def _replies(self, player: int, seen: np.ndarray) -> np.ndarray:
        """Near the model's best response, which is where an error in the model would matter most."""
        responses = self._solution.findings.evaluation.players[player].responses
        places, actions = (np.array([getattr(each, name) for each in responses]) for name in ("observation", "action"))
        distances = (((seen[:, None] - places) / (places.std(0) + 1e-30)) ** 2).sum(2)
        replies = actions[distances.argmin(1)]
        return replies + (self._nudged(player, replies) - replies) / 4

    def _far(self, player: int, played: np.ndarray) -> np.ndarray:
        """Anywhere in the first window and somewhat beyond it, or at any scale from the action or from the anchor."""
        space, (low, high), n = self._spaces[player], self._widest(player), len(played)
        kinds = np.arange(n)[:, None] % 8
        anywhere = self._rng.permutation(_evenly(space, (low, high), n, self._rng))
        if not space.separable:
            return np.where(kinds == 7, space.sample_corners(self._rng, n, (low, high), np.zeros(0, bool)), anywhere)
        shrunk = 2.0 ** self._rng.uniform(-8, 0, (n, 1))
        wider = space.anchor + (anywhere - space.anchor) * 2.0 ** self._rng.uniform(0, 3, (n, 1))
        corners = space.sample_corners(self._rng, n, (low, high), np.zeros(0, bool))
        options = [played + shrunk**0.7 * (anywhere - played), space.anchor + shrunk * (anywhere - space.anchor)]
        options += [wider, corners, self._beyond(space, (low, high), anywhere)]
        return np.select([kinds % 4 == 2, kinds == 4, kinds == 5, kinds == 7, kinds % 2 == 1], options, anywhere)

    def _beyond(self, space: Space, window: Bounds, anywhere: np.ndarray) -> np.ndarray:
        """In each number that the window does not cover, at any scale between its edge and the bound."""
        below, above = window[0] > space.lower, window[1] < space.upper
        up = above & (~below | (self._rng.random(anywhere.shape) < 0.5))
        edge, bound = np.where(up, window[1], window[0]), np.where(up, space.upper, space.lower)
        step = (window[1] - window[0]) * np.where(up, 1, -1)
        octaves = np.log2(1 + np.where(np.isfinite(bound), abs((bound - edge) / step), _BEYOND_WINDOWS))
        # The nearer scales are the likelier ones.
        outside = edge + step * (2 ** (octaves * quasi_random(self._rng, 1, len(anywhere), 1)[0] ** 1.5) - 1)
        return np.where(below | above, outside, anywhere)
