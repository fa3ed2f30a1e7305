"""Algorithm 1 on episodes. Each agent has a network, and is perturbed and paid as a player of a one-move game is."""

from typing import Any

import jax
import numpy as np
from jax import Array

from nashflock_games.playing.episodes.jitted import JaxEpisodes, as_words
from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_games.playing.precision import precision_of, x64_enabled
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import Setup
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.move_network import MoveNetwork
from nashflock_solver.methods.network.step import NetworkStep
from nashflock_solver.methods.traced.black_box_engine import BlackBoxEngine
from nashflock_solver.methods.traced.engine import require_finite
from nashflock_solver.methods.traced.step import State, TracedStep
from nashflock_solver.strategies.grouping import PlayerIndex


class EpisodeEngine(BlackBoxEngine):
    """All candidates of a direction are played on the same seeds."""

    _step: NetworkStep
    _stage: NetworkHyperparameters

    def __init__(self, stage: NetworkHyperparameters, setup: Setup, step: TracedStep, most_blocks: int) -> None:
        super().__init__(stage, setup, step, most_blocks)
        self._episodes, self._scales = setup.episodes, setup.scales
        self._compiled = reproducible_jit(jax.vmap(jax.vmap(jax.vmap(self._traced, (None, 0)), (0, None))))
        self._is_centred = setup.scales.black_box or x64_enabled()

    def _propose_for(self, group: int, words: Array, state: State, orders: Array, observations: list[Array]) -> Any:
        round, block, row = orders
        who = self._step.grouping.index_in(group, row)
        weights, memo = self._step.candidates(state, self._tick(words, round), block, who)
        return weights, (memo, row)

    def _policies(self, weights: list[Any]) -> Policies:
        agents = zip(self._scales.agents, self._scales.players, weights, strict=True)
        return {agent: MoveNetwork.of(self._stage, scales, own[None]) for agent, scales, own in agents}

    def _traced(self, weights: list[Array], words: Array) -> tuple[Array, Array]:
        """The payoffs, and whether they can be believed."""
        simulator = self._episodes
        assert isinstance(simulator, JaxEpisodes)
        policies = self._policies(weights)
        played = simulator.episode.play(lambda agent: simulator.policy(policies, agent), words)
        return played.payoffs, played.defined & (played.moves <= simulator.game.max_moves)

    def _probe_block(self, state: State, round: int, block: int, who: PlayerIndex) -> np.ndarray:
        tasks, batch, _ = self._step.deal
        rng = np.random.default_rng([*self._entropy, round // self._stage.phases, block])
        weights, memo = self._propose(who.group, self._words, state, np.array([round, block, who.row], np.int32), [])
        paid = self._paid(round, weights, new_seeds(rng, tasks * batch).reshape(tasks, batch))
        by_agent = np.moveaxis(paid, -1, 0)[[agent.player for agent in self._scales.agents]]
        # A seed on which any candidate's episode was left out tells nothing.
        by_agent = np.where(np.isnan(by_agent).any(2, keepdims=True), self._offsets, by_agent)
        centred = by_agent - self._offsets * self._is_centred
        return np.asarray(self._reduce(who.group, memo, centred.astype(np.float32)), np.float32)

    def _paid(self, round: int, weights: list[Array], seeds: np.ndarray) -> np.ndarray:
        """(directions, candidates, seeds, players)"""
        if not self._scales.black_box:
            with precision_of(self._episodes.game):
                paid, is_sound = map(np.asarray, self._compiled(weights, as_words(seeds)))
            if is_sound.all() and np.isfinite(paid).all():
                return paid
        # The simulator moves an episode inside the spaces, or names its fault.
        varied = [np.asarray(own, float) for own in weights]
        require_finite(round, *varied)
        each = [
            self._episodes.run(self._policies([own[task, candidate] for own in varied]), seeds[task]).payoffs
            for task, candidate in np.ndindex(varied[0].shape[:2])
        ]
        return np.reshape(each, (*varied[0].shape[:2], *each[0].shape))
