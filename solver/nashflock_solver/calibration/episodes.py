"""The scales of a game with several moves, whose `players` are its agents."""

from collections.abc import Mapping, Sequence

import numpy as np

from nashflock_games.game import BlackBox
from nashflock_games.playing.episodes.simulator import EpisodeSimulator, new_seeds
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent, SeveralMoves
from nashflock_games.spaces import Space
from nashflock_solver.calibration.calibrate import SIGHTINGS, described_observations
from nashflock_solver.calibration.loose_bounds import narrowed_windows
from nashflock_solver.calibration.scales import GameScales, PlayerScales

_STREAM = 2**32 + 4
_RECORDED = 256
# Of the observations that are kept for pictures.
_MOST_ROWS, _MOST_NUMBERS = 256, 2048


def agent_scales(space: Space, seen: np.ndarray, typical: np.ndarray | None = None) -> PlayerScales:
    """`seen` is all that the agent has met, and `typical` what it meets on the path of play."""
    blind = UniformPolicy.over(space, max(2 * abs(seen).max(initial=0), 1.0))
    typical = seen if typical is None else typical
    if len(distinct := np.unique(typical, axis=0)) < len(typical) // 8:
        typical = distinct
    rows = np.linspace(0, len(typical) - 1, min(len(typical), _MOST_ROWS, _MOST_NUMBERS // (seen.shape[1] or 1) + 1))
    return PlayerScales(
        **described_observations(seen, seen),
        space_json=space.to_json(),
        window_low=tuple(blind.low),
        window_high=tuple(blind.high),
        payoff_offset=0.0,
        payoff_scale=1.0,
        typical=typical[rows.astype(int)].tolist() if seen.shape[1] else (),
    )


def learned_scales(space: Space, remembered: np.ndarray, typical: np.ndarray) -> PlayerScales:
    """Learning dwells on a few situations, which are types only if there are no rare ones beside them."""
    distinct, counts = np.unique(np.concatenate([remembered, typical]), axis=0, return_counts=True)
    return agent_scales(space, distinct.repeat(np.minimum(counts, SIGHTINGS), axis=0), typical)


def game_scales(
    game: SeveralMoves, agents: Mapping[Agent, PlayerScales], sharing: Mapping[Agent, object] | None = None
) -> GameScales:
    """Agents with equal labels in `sharing` have one policy. They are listed by move, and then by player."""
    order: Sequence[Agent] = sorted(agents, key=lambda agent: (list(game.moves).index(agent.move), agent.player))
    labels = [(sharing or {}).get(agent, agent) for agent in order]
    return GameScales(
        players=tuple(agents[agent] for agent in order),
        agents=tuple(order),
        seats=game.representatives,
        roles=tuple(map(labels.index, labels)) if len(set(labels)) < len(labels) else (),
        symmetric=False,
        black_box=isinstance(game, BlackBox),
        can_condition=False,
        public_observations=False,
    )


def joined_scales(parts: Sequence[GameScales], moves: Sequence[str]) -> GameScales:
    """Of different players in one game."""
    found = {
        agent: (own, part.agents[first])
        for part in parts
        for agent, own, first in zip(part.agents, part.players, part.representatives, strict=True)
    }
    order = sorted(found, key=lambda agent: (moves.index(agent.move), agent.player))
    players, roles = tuple(found[agent][0] for agent in order), tuple(order.index(found[agent][1]) for agent in order)
    return parts[0].model_copy(update={"players": players, "agents": tuple(order), "roles": roles})


def survey(simulator: EpisodeSimulator, seed: int, episodes: int, to_narrow: int) -> tuple[GameScales, float]:
    """From random play, for the agents that are not fixed. It also gives the mean number of decisions in an episode.

    Up to `to_narrow` more episodes go to the bounds.
    """
    game, rng = simulator.game, np.random.default_rng([seed, _STREAM])
    played = simulator.run({}, seeds := new_seeds(rng, episodes), recorded=_RECORDED)
    fixed = {agent.player for agent in game.fixed_policies}
    learning = [agent for agent in played.decisions if agent.player not in fixed]
    if windows := narrowed_windows(simulator, learning, to_narrow - episodes, rng):
        narrow = {a: UniformPolicy(game.moves[a.move], *windows[a.move]) for a in learning if a.move in windows}
        again = simulator.run(narrow, seeds, recorded=_RECORDED)
        played = again._replace(decisions=played.decisions | again.decisions)
    agents = {}
    for agent in learning:
        paid = np.nan_to_num(played.payoffs[:, agent.player])
        found: dict[str, object] = {"payoff_offset": float(paid.mean()), "payoff_scale": float(paid.std()) or 1.0}
        if window := windows.get(agent.move):
            found |= {"window_low": tuple(window[0].tolist()), "window_high": tuple(window[1].tolist())}
        agents[agent] = agent_scales(game.moves[agent.move], played.decisions[agent].observations).model_copy(
            update=found
        )
    return game_scales(game, agents), sum(made.weights.sum() for made in played.decisions.values()) / episodes
