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
# The share of the payoffs below which terms that are not proportional to an action are hidden by those that are.
_HIDDEN = 0.03
# A window reaches so many times past the action at which the two kinds of terms are equal.
_ROOM = 5
_FEWEST_SEEDS, _MOST_SEEDS = 4, 64


def narrowed_windows(
    simulator: EpisodeSimulator, agents: Sequence[Agent], budget: int, rng: np.random.Generator
) -> dict[str, Bounds]:
    """By move, for those whose good actions are a hundred times smaller than the bounds allow, or more.

    Everyone plays at random below a cap, which falls tenfold in each round. A move has its scale once a tenth of that
    would surely pay less. A price that random buyers accept pays more at any scale, so its cap goes on
    falling until the game's other terms show in the payoffs.
    """
    spaces = simulator.game.moves
    testers = {agent.move: agent for agent in reversed(agents) if spaces[agent.move].scalable.any()}
    widths = {move: np.minimum(spaces[move].upper - spaces[move].lower, _FARTHEST) for move in testers}
    n = min(budget // (_DECADES * (len(testers) + 1)), _MOST_SEEDS)
    if not testers or n < _FEWEST_SEEDS:
        return {}
    caps = dict.fromkeys(testers, cap := max(own.max() for own in widths.values()))
    found: dict[str, Bounds] = {}
    was_proportional: set[str] = set()

    def paid(seeds: np.ndarray, lower: Agent | None) -> np.ndarray:
        reaches = {
            a: np.minimum(widths[a.move], caps[a.move] / (10 if a == lower else 1)) for a in agents if a.move in caps
        }
        policies = {a: UniformPolicy(spaces[a.move], *spaces[a.move].window(own)) for a, own in reaches.items()}
        return np.nan_to_num(simulator.run(policies, seeds).payoffs)

    for _ in range(_DECADES):
        usual = paid(seeds := new_seeds(rng, n), None)
        for move, agent in list(testers.items()):
            lowered = paid(seeds, agent)
            gains = (lowered - usual)[:, agent.player]
            if -gains.mean() <= max(2 * gains.std() / np.sqrt(n - 1), _TELLING * usual[:, agent.player].std()):
                continue
            other_terms = abs(10 * lowered - usual).sum() / 9 / (abs(usual).sum() or 1.0)
            if other_terms < _HIDDEN:
                was_proportional.add(move)
                continue
            del testers[move]
            if 30 * cap < widths[move].max() or move in was_proportional or not spaces[move].bounded:
                reach = cap * (min(_ROOM * other_terms, 10) if move in was_proportional else 10)
                found[move] = spaces[move].window(np.minimum(widths[move], reach))
        if not testers:
            break
        caps |= dict.fromkeys(testers, cap := cap / 10)
    return found
