"""Uses the order of a Discrete's values, where plays show that neighbours pay alike.

An *axis* is one Discrete of a role's space. `ordered` has a flag for each axis of each role, laid end to end.
"""

import numpy as np

from nashflock_solver.methods.finite.profiles import Profiles
from nashflock_solver.methods.finite.table import PayoffTable

# Fewer values are all tried.
_FEWEST_VALUES = 12
_FEWEST_TRIPLES, _TRIPLES = 6, 24
# The most that a step to a neighbour may change payoffs, against a step to any value, in mean squares.
_SMOOTH = 0.15
# The coarsest lattice has at least so many intervals on an axis.
COARSE = 4
_MOST_LATTICE = 256
# The most that an untried value between ordered ones is taken to gain, against the best that was tried.
BETWEEN = 1.25


def _axes(profiles: Profiles) -> list[tuple[int, int, int]]:
    """Each one's role, its number of values, and the step in the role's choices from one value to the next."""
    return [
        (role, int(count), int(space.choices // before))
        for role, space in enumerate(profiles.spaces[lead] for lead in profiles.leads)
        for count, before in zip(space.counts, space.counts.cumprod(), strict=True)
    ]


def unordered(profiles: Profiles) -> np.ndarray:
    return np.zeros(len(_axes(profiles)), bool)


def find_order(table: PayoffTable, depth: int, plays: int, rng: np.random.Generator) -> np.ndarray:
    """Compares the variogram at one step with that at any distance, in random entries of `depth` batches."""
    profiles, ordered = table.profiles, unordered(table.profiles)
    axes = {index: axis for index, axis in enumerate(_axes(profiles)) if axis[1] >= _FEWEST_VALUES}
    count = min(plays // max(3 * depth * len(axes), 1), _TRIPLES)
    if not axes or count < _FEWEST_TRIPLES:
        return ordered
    strata, options = profiles.random_entries(rng, count)
    strata, triples, seats = np.tile(strata, 3 * len(axes)), np.tile(options, (len(axes), 3, 1, 1)), []
    for own, (role, values, step) in zip(triples, axes.values(), strict=True):
        seats.append(seat := profiles.members[:role].sum() + rng.integers(profiles.members[role], size=count))
        place = profiles.action_of[options[np.arange(count), seat]] // step % values
        own[1, np.arange(count), seat] += step * np.where(place + 1 < values, 1, -1)
        own[2, np.arange(count), seat] += step * ((place + rng.integers(1, values, count)) % values - place)
    options = triples.reshape(len(strata), -1)
    table.play(table.lacking_entries(strata, options, depth))
    keys = profiles.cell_keys(strata, options)[np.arange(len(strata)), np.repeat(seats, 3, axis=0).ravel()]
    paid = np.zeros((depth, len(keys)))
    for row, (cells, payoffs) in zip(paid, table.read(keys, depth), strict=True):
        row[cells] = payoffs
    first, others = np.split(paid.reshape(depth, len(axes), 3, count), [1], axis=2)
    steps = others - first
    # Noise would add to the square of a mean.
    squares = steps.mean(0) ** 2 - (steps.var(0, ddof=1) / depth if depth > 1 else 0)
    near, far = squares.mean(2).T
    ordered[list(axes)] = (near < _SMOOTH * far) & (far > 0)
    return ordered


def ordered_options(profiles: Profiles, ordered: np.ndarray) -> np.ndarray:
    """Those of the roles that have an ordered axis."""
    roles = [role for (role, _, _), flag in zip(_axes(profiles), ordered, strict=True) if flag]
    return np.isin(profiles.agent_roles[profiles.agent_of], roles)


def _stride(values: int, intervals: float) -> int:
    """A power of two, so that each lattice holds the coarser ones."""
    return 2 ** int(np.log2(max((values - 1) / intervals, 1)))


def is_finest(profiles: Profiles, ordered: np.ndarray, intervals: float) -> bool:
    return all(_stride(axis[1], intervals) == 1 for axis, flag in zip(_axes(profiles), ordered, strict=True) if flag)


def lattice(profiles: Profiles, ordered: np.ndarray, intervals: float) -> np.ndarray:
    """With at least so many intervals on each ordered axis, and the middle value of any other."""
    chosen = profiles.everything.copy()
    for (role, values, step), flag in zip(_axes(profiles), ordered, strict=True):
        own = profiles.by_role(chosen)[role]
        place = np.arange(own.shape[1]) // step % values
        own &= (place % _stride(values, intervals) == 0) | (place == values - 1) if flag else place == values // 2
    return chosen


def around(profiles: Profiles, ordered: np.ndarray, support: np.ndarray, near: float, far: float) -> np.ndarray:
    """Options that differ from the support's on one axis, and a coarse lattice.

    On an ordered axis they are 1, 2, 4, ... strides of a lattice of `near` intervals away, or on one of `far`. Or they
    are beside a value that anyone plays, since payoffs jump there where bids or prices are compared.
    """
    chosen = lattice(profiles, ordered, COARSE)
    chosen = support | (chosen & (profiles.sizes(chosen) <= _MOST_LATTICE)[profiles.agent_of])
    by_role = zip(profiles.all_actions, profiles.by_role(support), strict=True)
    played = np.unique(np.concatenate([actions[own.any(0)] for actions, own in by_role], axis=None))
    for (role, values, step), flag in zip(_axes(profiles), ordered, strict=True):
        types, actions = np.nonzero(profiles.by_role(support)[role])
        places = actions[:, None] // step % values
        moved = np.tile(np.r_[0 : values : _stride(values, far) if flag else 1, values - 1], (len(actions), 1))
        if flag:
            distances = _stride(values, near) * 2 ** np.arange(values.bit_length())
            line = profiles.all_actions[role][: values * step : step]
            line = line[:, np.ptp(line, axis=0).argmax()]
            level = np.searchsorted(line, played[(line[0] <= played) & (played <= line[-1])])
            beside = np.tile(np.r_[level - distances[0], level, level + distances[0]], (len(actions), 1))
            moved = np.hstack([moved, beside, places - distances, places + distances]).clip(0, values - 1)
        profiles.by_role(chosen)[role][types[:, None], actions[:, None] + step * (moved - places)] = True
    return chosen


def fewest_replies(profiles: Profiles) -> tuple[np.ndarray, np.ndarray]:
    """A pure profile, and the options to try against it if all long axes turn out to be ordered."""
    pure = lattice(profiles, unordered(profiles), 1)
    long = np.array([values >= _FEWEST_VALUES for _, values, _ in _axes(profiles)])
    return pure, around(profiles, long, pure, np.inf, COARSE) | ~ordered_options(profiles, long)
