"""The rounds in which a surrogate's passes are played, checked and solved."""

from functools import lru_cache
from typing import Literal, NamedTuple

from nashflock_solver.core.method import RoundShape
from nashflock_solver.core.plan import MAX_ROUND_SCALARS
from nashflock_solver.methods.surrogate.plays import Columns

# A crash repeats at most one round. This many rounds share a large budget.
_PLAY_ROUNDS, _LEAST_ROUND_PLAYS = 48, 256
_VERDICT_SCALARS, _SCALARS_PER_PLAYER = 2**13, 2**10


class Step(NamedTuple):
    """One round. `scout` finds the scale of actions, `check` judges the last solution, and `solve` makes the next."""

    task: Literal["scout", "play", "check", "solve"]
    pass_index: int
    shape: RoundShape
    # Among the pass's plays. For a check, the most that its search may make.
    plays: range = range(0)


def verdict_scalars(columns: Columns) -> int:
    return min(_VERDICT_SCALARS + _SCALARS_PER_PLAYER * columns.inputs, MAX_ROUND_SCALARS)


@lru_cache(maxsize=16)
def plan_steps(
    columns: Columns, passes: tuple[int, ...], scouting: int, searching: int, blocks: int
) -> tuple[Step, ...]:
    longest = max(sum(passes) // _PLAY_ROUNDS, _LEAST_ROUND_PLAYS, 2 * blocks)
    longest = max(min(longest, MAX_ROUND_SCALARS // columns.width // 2), 1)
    steps = [Step("scout", 0, RoundShape(1, 1 + 2 * sum(columns.actions) + scouting * columns.width))] * bool(scouting)
    for index, plays in enumerate(passes):
        rounds = -(-plays // longest)
        for part in range(rounds):
            played = range(plays * part // rounds, plays * (part + 1) // rounds)
            count = min(len(played), blocks)
            steps.append(Step("play", index, RoundShape(count, -(-len(played) // count) * columns.width), played))
        searched = searching if index == len(passes) - 1 else 0
        room = verdict_scalars(columns) + (searched and 1 + searched * columns.width)
        steps += [Step("check", index, RoundShape(1, room), range(searched))] * bool(index)
        steps += [Step("solve", index, RoundShape(1, MAX_ROUND_SCALARS))] * (index < len(passes) - 1)
    return tuple(steps)


def block_of(plays: range, blocks: int, block: int) -> range:
    """Blocks are consecutive, since the first pass's pairs of plays are known by being neighbours.

    The longer ones come first, so that the workers finish a round together.
    """
    size, longer = divmod(len(plays), blocks)
    return plays[size * block + min(block, longer) :][: size + (block < longer)]
