"""policy=replies: each player learns its own payoff against the others as they now play, and replies to the average."""

import math

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Method, Problem, Unsuited
from nashflock_solver.core.plan import MAX_ROUND_SCALARS
from nashflock_solver.core.settings import BLACK_BOX_TRAINING_PAYOFFS, MAX_BLOCKS, Settings
from nashflock_solver.methods.replies.plan import Grid
from nashflock_solver.methods.replies.stage import RepliesStage
from nashflock_solver.strategies.basis import Basis

# Every value of a discrete number is tried, up to so many. More are taken for a line.
_MOST_VALUES = 48
_MOST_NODES, _MOST_OBSERVED = 4096, 32
# For `auto`: the players that make a crowd, the most that each observes, and the plays that are few for each.
_CROWD, _FEW_OBSERVED, _SCARCE = 4, 2, 30_000
# By the number of continuous coordinates: the most cells along each, and the fewest nodes.
_CELLS, _FEWEST_NODES = (0, 192, 40, 14, 7), (0, 8, 5, 4, 4)
_MOST_FUNCTIONS, _STATES_PER_FUNCTION, _MOST_LOGITS = 48, 30, 2**15
_FEWEST_ROUNDS, _MOST_ROUNDS = 8, 800
# Shares of the rounds. The cells then stay, while the second half is averaged.
_REFINEMENTS = (0.03, 0.06, 0.1, 0.16, 0.25, 0.35, 0.5)
_TRIAL_SHARE = 0.03
# What a JAX game may spend, in elementary operations, and what handling one player's part of a play adds.
_OPERATIONS, _OPERATIONS_PER_PLAYER = 1.5e11, 400
# Blocks in a round, and in a stage. Many plays are cheap ones, which small blocks would only slow down.
_BLACK_BOX_BLOCKS, _JAX_BLOCKS, _BLOCKS_IN_ALL = 32, 2, 2048
# The most actions in a block.
_BLOCK_NUMBERS = 2**21


class RepliesMethod(Method):
    policy = "replies"
    stage_type = RepliesStage
    auto_rank = 15
    uses_jumps = True

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        return not tuned

    def share_in_auto(self, problem: Problem) -> float:
        return float(is_crowded(problem.scales) or _has_jumps(problem.scales))

    def goes_first(self, problem: Problem) -> bool:
        """A pure stage bids smoothly through a jump, and needs many plays to learn a function of the observation."""
        scales, learners = problem.scales, len(set(problem.scales.representatives))
        scarce = problem.budget is not None and problem.budget < _SCARCE * learners
        # Newton's method has had its chance at a black box's pure equilibrium.
        mixed = scales.black_box and not any(scales.observation_sizes)
        discrete = any(space.discrete.any() and space.leaves_a_choice for space in scales.spaces)
        return _has_jumps(scales) or (is_crowded(scales) and (scarce or mixed or discrete))

    def plan(self, problem: Problem) -> RepliesStage:
        scales, plays = problem.scales, _plays(problem)
        learners = [p for p in sorted(set(scales.representatives)) if scales.spaces[p].leaves_a_choice]
        if not learners:
            raise Unsuited("No player has a choice, so there is nothing to reply with. Use policy=auto.")
        each = plays // len(learners)
        grids = [_grid(problem, player, each) for player in learners]
        states = min(each // grid.plays for grid in grids)
        if states < _FEWEST_ROUNDS:
            raise Unsuited(
                f"policy=replies tries {max(grid.plays for grid in grids):,} actions on a state, and has plays for "
                f"only {states} states for each player. Raise max_payoffs, or use policy=auto."
            )
        rounds = int(np.clip(2 * states**0.5, _FEWEST_ROUNDS, _MOST_ROUNDS))
        width = max(grid.width for grid in grids)
        if (room := min(MAX_ROUND_SCALARS // width, MAX_BLOCKS) // len(grids)) < 1:
            raise Unsuited(f"The regressions of {len(grids)} players do not fit into a round. Use policy=pure.")
        usual = min(_BLACK_BOX_BLOCKS, _BLOCKS_IN_ALL // rounds) if scales.black_box else _JAX_BLOCKS
        wanted = max(
            (problem.settings.blocks or usual) / len(grids), each / rounds * len(scales.players) / _BLOCK_NUMBERS
        )
        chunks = min(math.ceil(wanted), states // rounds, room)
        rounds = states // (states // rounds // chunks * chunks)
        grids = [grid.model_copy(update={"states": each // (rounds * chunks * grid.plays)}) for grid in grids]
        trials = math.ceil(_TRIAL_SHARE * rounds)
        learning = rounds - 2 * trials
        return RepliesStage(
            iterations=rounds,
            blocks=len(grids) * chunks,
            width=width,
            payoffs_per_block=max(grid.plays for grid in grids),
            shared=scales.symmetric,
            grids=tuple(grids),
            refinements=tuple(sorted({max(int(share * learning) - 1, 1) for share in _REFINEMENTS})),
            trials=trials,
            warm=problem.warm,
        )


def _on_lines(scales: GameScales) -> bool:
    return all(own.space.continuous_dimensions <= 1 and own.observation_size <= _FEW_OBSERVED for own in scales.players)


def _has_jumps(scales: GameScales) -> bool:
    return _on_lines(scales) and any(player.jumps for player in scales.players)


def is_crowded(scales: GameScales) -> bool:
    """Whether each player's grid can be fine, while a table of their product would be coarse."""
    choosers = sum(space.leaves_a_choice for space in scales.spaces)
    return _on_lines(scales) and choosers + any(scales.observation_sizes) >= _CROWD


def _plays(problem: Problem) -> int:
    scales = problem.scales
    if scales.black_box:
        return BLACK_BOX_TRAINING_PAYOFFS if problem.budget is None else problem.budget
    usual = int(_OPERATIONS / (scales.payoff_cost + _OPERATIONS_PER_PLAYER * len(scales.players)))
    return usual if problem.budget is None else min(problem.budget, usual) if problem.in_auto else problem.budget


def _grid(problem: Problem, player: int, plays: int) -> Grid:
    """With one state in a block."""
    scales, seen = problem.scales.players[player], problem.samples.observations[player]
    if seen.shape[1] > _MOST_OBSERVED:
        raise Unsuited(f"policy=replies takes up to {_MOST_OBSERVED} observed numbers a player. Use policy=pure.")
    nodes, cells = _sizes(scales.space, plays)
    # Each side of a jump is a node too.
    nodes = tuple(count + 3 * len(scales.jump_sides(axis)) // 2 for axis, count in enumerate(nodes))
    choices = math.prod(own or count for own, count in zip(cells, nodes, strict=True))
    most = min(plays // math.prod(nodes) // _STATES_PER_FUNCTION, _MOST_FUNCTIONS, _MOST_LOGITS // choices)
    basis = Basis.of(seen, max(most, 1 + seen.shape[1]))
    return Grid(player=player, basis=basis, nodes=nodes, cells=cells, states=1)


def _sizes(space: Space, plays: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Nodes and cells. The error of interpolating falls as the nodes' number to the fourth power, and noise grows."""
    listed = [count if count <= _MOST_VALUES else 0 for count in space.counts.tolist()]
    lines, choices = listed.count(0), math.prod(filter(None, listed))
    if lines >= len(_CELLS) or choices * _FEWEST_NODES[lines] ** lines > _MOST_NODES:
        raise Unsuited(
            f"policy=replies tries a grid of each player's actions, and that of {space} would be too large. "
            "Use policy=pure or atoms."
        )
    nodes = round(2.2 * (plays / choices) ** (1 / (2 + 3 * lines))) if lines else 0
    nodes = int(np.clip(nodes, _FEWEST_NODES[lines], min((_MOST_NODES / choices) ** (1 / (lines or 1)), 64)))
    cells = min(max(4 * nodes, 64), _CELLS[lines])
    return tuple(count or nodes for count in listed), tuple(0 if count else cells for count in listed)
