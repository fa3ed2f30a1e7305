"""Finds what is wrong with a game of several moves."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from nashflock_games.blame import brief, raised, wrong_shape
from nashflock_games.checking.known_plays import SEED, KnownPlays
from nashflock_games.checking.report import CheckReport, duration
from nashflock_games.errors import GameError, InputError
from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import Episodes, EpisodeSimulator, new_seeds
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent

_JAX_EPISODES, _EPISODES, _CORNERS = 256, 4, 4
_RECORDED = 64
# A claim of symmetry is tried with so many pairs of actions, each on so many seeds of a black box.
_ROUNDS, _SEEDS = 6, 12
_DOUBT = 1e-7
_REMEDY = (
    "The solver learns what another action would have paid by playing an episode again from its seed. So `play` must "
    "draw only from {}, and keep nothing from one episode to the next."
)


class EpisodeInspection:
    def __init__(self, simulator: EpisodeSimulator, report: CheckReport, max_payoffs: int | None) -> None:
        self._simulator, self._game, self._report, self._max_payoffs = simulator, simulator.game, report, max_payoffs
        self._rng = np.random.default_rng(0)
        self._episodes = min(
            _EPISODES if simulator.is_black_box else _JAX_EPISODES, max((max_payoffs or 10**9) // 3, 1)
        )

    def run(self, partial: bool, seconds: float | None) -> None:
        deadline, simulator, report = time.monotonic() + (seconds or float("inf")), self._simulator, self._report
        if not (self._report._try(self._shapes) and self._report._try(self._repeatable)):
            return
        if self._left >= _CORNERS and time.monotonic() + _CORNERS * (report.seconds_per_play or 0) < deadline:
            self._report._try(self._corners)
        else:
            report.warnings.append("The corners of the spaces were not tried, to save payoffs.")
        if not (partial and simulator.is_black_box):
            self.finish()
        if self._game.equilibrium:
            self._report._try(self._equilibrium)
        if simulator.singular_play:
            report.warnings.append(
                "The game is undefined at a corner of the action spaces, so such episodes are played a hair inside the "
                f"bounds. If the corner should pay something else, handle it in the game. {simulator.singular_play}"
            )
        if simulator.random_functions:
            report.passed.append("The game draws from `np.random` or `random`, which are seeded for each episode.")
        report.passed.append(f"An episode costs about {duration(report.seconds_per_play or 0)}.")

    def finish(self) -> None:
        if len(self._game.learners) < self._game.players:
            self._report._try(self._symmetry)

    @property
    def _left(self) -> float:
        return (self._max_payoffs or float("inf")) - self._simulator.payoffs_used if self._max_payoffs != 0 else 0

    def _at_random(self) -> Episodes:
        return self._simulator.run({}, new_seeds(np.random.default_rng(SEED), self._episodes), recorded=_RECORDED)

    def _shapes(self) -> str:
        game, sizes = self._game, self._simulator.observation_sizes
        self._first = self._at_random()
        self._report.known_plays = KnownPlays.of_episodes(self._first)
        self._report.observation_sizes = [sizes[agent] for agent in self._first.decisions]
        for agent, size in sizes.items():
            game.names.require_fit("observation", [size * (move == agent.move) for move in game.moves])
            first = Agent(game.representatives[agent.player], agent.move)
            if sizes.get(first, size) != size:
                raise InputError(
                    f"Players {first.player} and {agent.player} share a strategy, but at the move {agent.move!r} they "
                    f"observe {sizes[first]} and {size} numbers. Give them different roles, or like observations."
                )
        if not sizes and not np.isnan(self._first.payoffs).all():
            raise InputError(f"Nobody made a move in {self._episodes} episodes: `play` must call `act`.")
        if unmade := [move for move in game.moves if all(agent.move != move for agent in sizes)]:
            self._report.passed.append(f"Not met in {self._episodes} episodes of random play: {brief(unmade)}.")
        made = {move: [a.player for a in sizes if a.move == move] for move in game.moves if move not in unmade}
        moves = (
            f"{move!r} in {game.moves[move]} by {brief(sorted(who))}, who see {sizes[Agent(who[0], move)]} numbers"
            for move, who in made.items()
        )
        return f"Shapes: {game.players} players. " + "; ".join(moves) + "."

    def _repeatable(self) -> str:
        began = time.perf_counter()
        again, first = self._at_random(), self._first
        self._report.seconds_per_play = (time.perf_counter() - began) / self._episodes
        known = ~np.isnan(first.payoffs + again.payoffs).any(1)
        if (unlike := known & (first.payoffs != again.payoffs).any(1)).any():
            row = int(unlike.argmax())
            finding = f"it paid {brief(first.payoffs[row])} and then {brief(again.payoffs[row])}"
        elif moved := known.all() and _first_unlike(first, again):
            finding = f"player {moved.player} saw something else at the move {moved.move!r}"
        else:
            return "The same seed and strategies give the same episode."
        sources = "its `rng`, `np.random` or `random`" if self._simulator.is_black_box else "its key"
        raise InputError(f"An episode does not repeat from its seed: {finding}. {_REMEDY.format(sources)}")

    def _constant(self, pick: Callable[[Agent, UniformPolicy], np.ndarray]) -> Policies:
        """Every agent keeps to one action."""
        blind = {move: UniformPolicy.over(space) for move, space in self._game.moves.items()}
        agents = [Agent(player, move) for player in range(self._game.players) for move in blind]
        return {
            agent: UniformPolicy(blind[agent.move].space, *[pick(agent, blind[agent.move])] * 2) for agent in agents
        }

    def _corners(self) -> str | None:
        """Everyone at the lowest corner, everyone at the highest, and then each at either."""
        rng, first = self._rng, np.array([False, True])
        for index in range(_CORNERS):
            policies = self._constant(
                lambda _, own, row=index: own.space.sample_corners(rng, _CORNERS, (own.low, own.high), first)[row]  # type: ignore[misc]
            )
            seeds = new_seeds(
                rng, 1 if self._simulator.is_black_box else int(min(self._episodes, self._left // 4 or 1))
            )
            try:
                self._simulator.run(policies, seeds)
            except (InputError, GameError) as error:
                raise InputError(
                    f"{error}\nThat episode is at a corner of the action spaces, where strategies do go. "
                    "Handle it, or narrow the space."
                ) from error
        return None if self._simulator.singular_play else "Payoffs are finite at the corners of the spaces."

    def _symmetry(self) -> str | None:
        """Two players of a role take turns to be the one who plays otherwise than the rest."""
        game = self._game
        claim = "symmetric=True" if game.symmetric else "`roles`"
        pairs = [(first, player) for player, first in enumerate(game.representatives) if first != player]
        n = int(min(_SEEDS if self._simulator.is_black_box else _JAX_EPISODES, self._left // (2 * _ROUNDS)))
        if n < 3:
            self._report.warnings.append(f"{claim} is taken on trust: too few episodes could be spared to test it.")
            return None
        rounds = [self._swapped(pairs[-1 - index * len(pairs) // _ROUNDS], n) for index in range(_ROUNDS)]
        if refuted := _refuted(rounds):
            (first, second), paid = refuted
            raise InputError(
                f"{claim} makes players {first} and {second} share their strategies, but with the same actions against "
                f"the same rivals one is paid {paid[0].mean():.4g} on average and the other {paid[1].mean():.4g}. "
                "Remove it, or give them different roles."
            )
        return f"Nothing contradicts {claim}."

    def _swapped(self, pair: tuple[int, int], n: int) -> tuple[tuple[int, int], np.ndarray]:
        game, rng, seeds = self._game, self._rng, new_seeds(self._rng, n)
        drawn: dict[tuple[int, str], np.ndarray] = {}

        def paid(odd: int) -> np.ndarray:
            def pick(agent: Agent, own: UniformPolicy) -> np.ndarray:
                key = -1 if agent.player == odd else game.representatives[agent.player], agent.move
                return drawn.setdefault(key, own.space.sample(rng, 1, (own.low, own.high))[0])

            return self._simulator.run(self._constant(pick), seeds).payoffs[:, odd]

        return pair, np.array([paid(odd) for odd in pair])

    def _equilibrium(self) -> str:
        assert self._game.equilibrium
        for agent, made in self._first.decisions.items():
            try:
                actions = np.asarray(self._game.equilibrium(*agent, made.observations, self._rng), float)
            except Exception as error:
                raise raised("equilibrium", error) from error
            if actions.shape != made.actions.shape or not np.isfinite(actions).all():
                raise wrong_shape("equilibrium", f"finite actions of shape {made.actions.shape}", actions)
        return "The known equilibrium gives actions of the right shape."


def _first_unlike(first: Episodes, again: Episodes) -> Agent | None:
    for agent in sorted({*first.decisions, *again.decisions}):
        one, other = (own.decisions.get(agent) for own in (first, again))
        if not (one and other and np.array_equal(one.observations, other.observations)):
            return agent
    return None


def _refuted(
    rounds: Sequence[tuple[tuple[int, int], np.ndarray]],
) -> tuple[tuple[int, int], np.ndarray] | None:
    """Without chance any difference counts. With it, one that noise as wide as any that was seen could not explain."""
    from scipy.special import stdtrit

    known = [(pair, paid[:, ~np.isnan(paid).any(0)]) for pair, paid in rounds]
    known = [(pair, paid) for pair, paid in known if paid.shape[1] > 2]
    spread = max((paid.std(1).sum() for _, paid in known), default=0)
    for pair, paid in known:
        n, rounding = paid.shape[1], 1e-4 * abs(paid).max()
        if abs(paid[0].mean() - paid[1].mean()) > rounding + spread / np.sqrt(n) * stdtrit(n * len(known), 1 - _DOUBT):
            return pair, paid
    return None
