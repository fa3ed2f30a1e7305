"""Finds the scale of actions in a game with several moves, where bounds are infinite or far too wide."""

from collections.abc import Sequence

import numpy as np

from nashflock_games.playing.episodes.simulator import EpisodeSimulator, new_seeds
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_games.spaces import Bounds

_DECADES = 9
# An infinite bound is first put so far out.
_FARTHEST = 1e6
# Of the payoffs' spread. A smaller loss shows only that actions hardly matter at that scale.
_TELLING = 0.1
_FEWEST_SEEDS, _MOST_SEEDS = 4, 64


def narrowed_windows(
    simulator: EpisodeSimulator, agents: Sequence[Agent], budget: int, rng: np.random.Generator
) -> dict[str, Bounds]:
    """By move, for those whose good actions are a hundred times smaller than the bounds allow, or more.

    Everyone plays at random below a cap, which falls tenfold in each round. A move has its scale once a tenth of that
    would surely pay less.
    """
    spaces = simulator.game.moves
    testers = {agent.move: agent for agent in reversed(agents) if spaces[agent.move].scalable.any()}
    widths = {move: np.minimum(spaces[move].upper - spaces[move].lower, _FARTHEST) for move in testers}
    n = min(budget // (_DECADES * (len(testers) + 1)), _MOST_SEEDS)
    if not testers or n < _FEWEST_SEEDS:
        return {}
    caps = dict.fromkeys(testers, cap := max(own.max() for own in widths.values()))
    found: dict[str, Bounds] = {}

    def paid(seeds: np.ndarray, lower: Agent | None) -> np.ndarray:
        reaches = {
            a: np.minimum(widths[a.move], caps[a.move] / (10 if a == lower else 1)) for a in agents if a.move in caps
        }
        policies = {a: UniformPolicy(spaces[a.move], *spaces[a.move].window(own)) for a, own in reaches.items()}
        return simulator.run(policies, seeds).payoffs

    for _ in range(_DECADES):
        usual = paid(seeds := new_seeds(rng, n), None)
        for move, agent in list(testers.items()):
            gains = np.nan_to_num(paid(seeds, agent) - usual)[:, agent.player]
            if -gains.mean() > max(
                2 * gains.std() / np.sqrt(n - 1), _TELLING * np.nan_to_num(usual)[:, agent.player].std()
            ):
                del testers[move]
                if 30 * cap < widths[move].max() or not spaces[move].bounded:
                    found[move] = spaces[move].window(np.minimum(widths[move], 10 * cap))
        if not testers:
            break
        caps |= dict.fromkeys(testers, cap := cap / 10)
    return found
