"""Sizes the finest table that the plays, the memory and the arithmetic allow, or declines with the reason."""

import math
from collections.abc import Iterator

import numpy as np

from nashflock_solver.core.method import Problem, Unsuited
from nashflock_solver.core.settings import BLACK_BOX_TRAINING_PAYOFFS
from nashflock_solver.methods.table.cases import StatePool, pool_limit
from nashflock_solver.methods.table.layout import Layout, steps_of
from nashflock_solver.methods.table.stage import TableStage
from nashflock_solver.strategies.axes import Axis, ObservedValues, observed_numbers

_MOST_NUMBERS, _MOST_PLAYERS = 2, 6
# Cells along a number: the most that are of use, the fewest that mean anything, and the fewest with which `auto` tries.
_MOST_CELLS, _FEWEST_CELLS, _CELLS_FOR_AUTO = 384, 8, 32
_PASSES = 3
# Each pass has this share of the next one's entries.
_PASS_SHARE = 0.3
# What a JAX game may spend on plays, in elementary operations, and what dealing one play's actions adds.
_OPERATIONS, _OPERATIONS_PER_PLAY = 6e10, 200
# Multiplications in one Newton step over all parts, and numbers in the tables of one part and of one pass.
_NEWTON_OPERATIONS, _PART_SCALARS, _PASS_SCALARS = 4e9, 2**23, 2**24
# Samples for an entry: the fewest where chance is hidden, and the most with it and without.
_LEAST_NOISY_SAMPLES, _MOST_NOISY_SAMPLES, _MOST_SAMPLES = 8, 64, 8
_POOL, _BLACK_BOX_POOL, _LEAST_POOL = 2**18, 2**16, 2**12
_LEAST_STATES_PER_CASE = 16


def plan_table(problem: Problem, cells: int | None, landmarks: int | None, passes: int | None) -> TableStage:
    _require_few_numbers(problem)
    plays = _plays(problem)
    fewest = cells or (_CELLS_FOR_AUTO if problem.in_auto else _FEWEST_CELLS)
    bare = _layout(problem, [], fewest, passes, 1)
    # Before any states are dealt for nothing.
    _require_fit(bare, plays, problem)

    pool = StatePool(problem.simulator, problem.settings.seed, _pool_size(problem, plays))
    numbers = observed_numbers(pool.observations, _MOST_NUMBERS)
    if numbers is None:
        raise Unsuited(
            f"A table takes up to {_MOST_NUMBERS} observed numbers a player, and this game has more. Use policy=atoms."
        )
    cutter = _Cutter(pool, numbers, _shares_strategy(problem, numbers), landmarks)
    noisy = pool.hides_chance(cutter.axes(_MOST_CELLS // 4))
    least = _LEAST_NOISY_SAMPLES if noisy else 1
    for count in [cells] if cells else _descending(fewest):
        layout = _layout(problem, cutter.axes(count), count, passes, least, cutter.symmetric)
        if not _obstacle(layout, plays, bool(cells)) and _cases(layout) * _LEAST_STATES_PER_CASE <= max(
            len(pool.states), 16
        ):
            break
    _require_fit(layout, plays, problem, bool(cells))
    affordable = 2 ** int(math.log2(plays / layout.most_plays * least))
    samples = min(affordable, _MOST_NOISY_SAMPLES if noisy else _MOST_SAMPLES if any(layout.dimensions) else 1)
    layout = layout.model_copy(update={"samples": samples, "states": samples if noisy else 1})
    steps = steps_of(layout)
    largest = max(steps, key=lambda step: (step.shape.blocks if step.entries else 0, step.shape.width))
    return TableStage(
        name="table",
        iterations=len(steps),
        blocks=largest.shape.blocks,
        width=largest.shape.width,
        payoffs_per_block=largest.block_entries * samples,
        shared=layout.symmetric,
        memory_bytes=8 * layout.entries(-1) * layout.learners * (4 + max(layout.dimensions)),
        layout=layout,
        pool=len(pool.states),
    )


def _require_few_numbers(problem: Problem) -> None:
    spaces = problem.scales.spaces
    if not 2 <= len(spaces) <= _MOST_PLAYERS:
        raise Unsuited(f"A table takes 2 to {_MOST_PLAYERS} players, not {len(spaces)}. Use policy=pure or atoms.")
    if (most := max(space.continuous_dimensions for space in spaces)) > _MOST_NUMBERS:
        raise Unsuited(f"A table takes up to {_MOST_NUMBERS} free numbers in an action, not {most}. Use policy=atoms.")
    # Where every player has several numbers, tables are coarse and atoms do better.
    if (
        problem.in_auto
        and min(space.continuous_dimensions for space in spaces) > 1
        and not problem.settings.model_extra
    ):
        raise Unsuited("Every player has several numbers.")


def _plays(problem: Problem) -> int:
    if problem.scales.black_box:
        return BLACK_BOX_TRAINING_PAYOFFS if problem.budget is None else problem.budget
    usual = int(_OPERATIONS / (_OPERATIONS_PER_PLAY + problem.scales.payoff_cost))
    return usual if problem.budget is None else min(usual, problem.budget)


def _pool_size(problem: Problem, plays: int) -> int:
    if not problem.simulator.has_chance:
        return 1
    if problem.scales.black_box:
        return int(np.clip(2 ** int(math.log2(plays)), _LEAST_POOL, _BLACK_BOX_POOL))
    return min(pool_limit(problem.simulator), _POOL)


def _shares_strategy(problem: Problem, numbers: list[list[int | None]]) -> bool:
    """Only if each number is one player's alone, or stands at the same place in everyone's observation."""
    places = [[column for column in columns if column is not None] for columns in numbers]
    plain = all(len(own) == 1 or own == own[:1] * len(problem.scales.players) for own in places)
    seen = {frozenset(columns[player] for columns in numbers) - {None} for player in range(len(problem.scales.players))}
    return problem.scales.symmetric and plain and len(seen) == 1


class _Cutter:
    """Cuts observations more finely as actions are."""

    def __init__(self, pool: StatePool, numbers: list[list[int | None]], symmetric: bool, fixed: int | None) -> None:
        self.symmetric = symmetric
        self._observations = pool.observations
        self._numbers = numbers
        self._fixed = fixed
        self._values: dict[object, ObservedValues] = {}

    def axes(self, cells: int) -> list[Axis]:
        return [self._axis(columns, self._fixed or _landmarks(cells, None not in columns)) for columns in self._numbers]

    def _axis(self, columns: list[int | None], count: int) -> Axis:
        player, column = next((player, column) for player, column in enumerate(columns) if column is not None)
        # Players who share a strategy must share their types too.
        key = column if self.symmetric else (player, column)
        if key not in self._values:
            pooled = self._observations if self.symmetric and None in columns else [self._observations[player]]
            self._values[key] = ObservedValues(np.concatenate([seen[:, column] for seen in pooled]))
        return self._values[key].cut(columns, count)


def _landmarks(cells: int, public: bool) -> int:
    """A private type's actions must line up with its neighbours', which takes more of them."""
    return int(np.clip(cells // 3, 2, 12) if public else np.clip(cells // 4, 2, 48))


def _descending(fewest: int) -> Iterator[int]:
    count = _MOST_CELLS
    while count > fewest:
        yield count
        count = int(count * 0.94)
    yield fewest


def _layout(
    problem: Problem, axes: list[Axis], cells: int, passes: int | None, samples: int, symmetric: bool = False
) -> Layout:
    spaces = problem.scales.spaces
    dimensions = tuple(space.continuous_dimensions for space in spaces)
    # Without a continuous number there is nothing to refine.
    coarser, passes = _PASS_SHARE ** (1 / (sum(dimensions) or 1)), (passes or _PASSES) if any(dimensions) else 1
    counts = [min(cells, max(round(cells * coarser**back), 6)) for back in reversed(range(passes))]
    black_box = problem.scales.black_box
    return Layout(
        axes=tuple(axes),
        dimensions=dimensions,
        choices=tuple(space.choices for space in spaces) if any(space.discrete.any() for space in spaces) else (),
        symmetric=symmetric,
        cells=tuple(counts),
        samples=samples,
        states=1,
        least_blocks=problem.settings.blocks or (32 if black_box else 4),
        # A checkpoint can be taken only between rounds.
        round_plays=2**15 if black_box else 2**23,
        warm=problem.started,
    )


def _cases(layout: Layout) -> int:
    return layout.parts * math.prod(layout.types)


def _obstacle(layout: Layout, plays: int, asked: bool) -> str | None:
    """A size that the user `asked` for may take as long to solve as it likes."""
    scalars = layout.entries(-1) * layout.learners
    if layout.most_plays > plays:
        return f"{layout.most_plays:,} plays, and {plays:,} are allowed"
    if scalars > _PART_SCALARS or (not asked and scalars * layout.parts > _PASS_SCALARS):
        return f"{scalars * layout.parts:,} numbers, which is too many to hold"
    *rest, largest = sorted(layout.unknowns(-1))
    dense = sum(rest) or largest
    if not asked and layout.parts * dense**2 * (dense / 3 + largest * bool(rest)) > _NEWTON_OPERATIONS:
        return f"{sum(layout.unknowns(-1)) * layout.parts:,} unknowns, which is too many to solve for"
    return None


def _require_fit(layout: Layout, plays: int, problem: Problem, asked: bool = True) -> None:
    if obstacle := _obstacle(layout, plays, asked):
        remedy = (
            "Raise max_payoffs"
            if layout.most_plays > plays and plays == problem.budget
            else "Set fewer cells or landmarks"
        )
        raise Unsuited(
            f"A table of this game with {layout.cells[-1]} cells along each number would take {obstacle}. "
            f"{remedy}, or use policy=atoms."
        )
