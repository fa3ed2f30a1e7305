"""What is at stake for a player: how much their payoff changes when they change their action by its own size.

Only differences count, so an offset cannot move it. It is measured at the best response, and on the milder side, so
a fine beside the solution cannot either. Between two fines, only the smooth part of the payoff counts. Where
competition leaves no profit, as at Bertrand's equilibrium, something is still at stake nearby. So it is measured again
with everyone moved a little down, and a little up, and the lesser of those two readings counts if it is greater than
the first.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.spaces import Space
from nashflock_solver.evaluation.kinks import LINE, Kink, find_kink, line_through
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import window_of
from nashflock_solver.evaluation.simulator import Plays
from nashflock_solver.evaluation.situations import Findings
from nashflock_solver.simulation.ordering import power_below

# Shares of the way to the anchor, or as far away from it.
_STEPS = np.array([1 / 4, 1 / 2, 1])
_SHIFTS = (0, -1 / 4, 1 / 4)
_PAYOFFS_PER_PLAY = len(_SHIFTS) * (1 + 2 * len(_STEPS))
_MOST_PLAYS, _FEWEST_PLAYS = 2048, 4
_KINK_PLAYS = 64
# A side with less room than this share of a step says nothing.
_LEAST_ROOM = 1 / 16


class Stake(NamedTuple):
    size: float
    # Whether the payoff of every play was concave along every line that was tried.
    concave: bool
    # `Kink.slope` at the best response.
    kink: float = 0.0


def stake_payoffs(profile: Profile, payoffs: int) -> int:
    """How many of a player's `payoffs` go to measuring the stake; 0 if they are too few."""
    # Numbers that are not scalable step in random directions, so then even a certain game needs several.
    exact = profile.certain and all(
        space.scalable.all() or not space.leaves_a_choice for space in profile.simulator.spaces
    )
    fewest = 1 if exact else _FEWEST_PLAYS
    plays = 1 if exact else power_below(min(max(payoffs / 64, min(payoffs / 4, 400)) / _PAYOFFS_PER_PLAY, _MOST_PLAYS))
    plays = min(plays, len(profile.pilot.states))
    affordable = plays >= fewest and 3 * plays * _PAYOFFS_PER_PLAY <= payoffs
    return plays * _PAYOFFS_PER_PLAY + _kink_plays(plays) * len(LINE) if affordable else 0


def _kink_plays(plays: int) -> int:
    return min(max(plays // 4, min(plays, 3)), _KINK_PLAYS)


def measure_stakes(
    profile: Profile, findings: dict[int, Findings], spreads: np.ndarray, payoffs: int, rng: np.random.Generator
) -> list[Stake]:
    """`findings` are by player, each of whom may use `payoffs`. `spreads` are of one play."""
    chosen = rng.permutation(len(profile.pilot.states))[: power_below(payoffs // _PAYOFFS_PER_PLAY)]
    plays = profile.simulator.take(profile.pilot, chosen)
    spaces = profile.simulator.spaces
    centres = {
        player: _best_responses(profile, plays, player, found, spreads[player]) for player, found in findings.items()
    }
    # When nobody leaves the anchor, actions have no size of their own, and only the bounds give one.
    idle = all((centre == spaces[player].anchor).all() for player, centre in centres.items())
    sizes = [np.ptp(window_of(profile, player), axis=0) / 2 if idle else None for player in profile.players]
    return [_stake(profile, plays, player, centre, sizes, rng) for player, centre in centres.items()]


def _best_responses(profile: Profile, plays: Plays, player: int, found: Findings, spread: float) -> np.ndarray:
    """In each play, the response at the nearest situation. Any action of a mixture may be one, so there it is kept."""
    played, seen = plays.actions[player], plays.observations[player]
    if profile.mixed[player] and not _shuns_its_mixture(profile, player, found, spread):
        return played
    nearest = nearest_situations(profile, player, found.observations, seen)
    responses = profile.simulator.spaces[player].project(found.actions[nearest])
    return np.where((found.scored > 0)[nearest, None], responses, played)


def nearest_situations(profile: Profile, player: int, known: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For so few, importing SciPy's k-d tree would take ten times as long."""
    if not seen.shape[1]:
        return np.zeros(len(seen), int)
    scales = np.maximum(profile.pilot.observations[player].std(0, dtype=float), 1e-30)
    known, points = (known - seen[0]) / scales, (seen - seen[0]) / scales
    sizes = (known**2).sum(1) / 2
    return np.concatenate([(sizes - part @ known.T).argmin(1) for part in np.array_split(points, 32)])


def _shuns_its_mixture(profile: Profile, player: int, found: Findings, spread: float) -> bool:
    """Whether the best responses lie far below nearly all that the player does, as when a mixture is far too wide."""
    space = profile.simulator.spaces[player]
    if not space.scalable.all():
        return False
    best, played = (abs(a - space.anchor).max(1) for a in (found.actions, profile.pilot.actions[player]))
    # At an equilibrium the best response may be the mixture's lowest action, but it gains next to nothing.
    gains = found.weights @ found.scored > max(3 * found.error, spread / 10)
    return bool(gains and best.max() < np.quantile(played, 0.01) / 2)


def _stake(
    profile: Profile,
    plays: Plays,
    player: int,
    centre: np.ndarray,
    sizes: list[np.ndarray | None],
    rng: np.random.Generator,
) -> Stake:
    spaces = profile.simulator.spaces
    if not spaces[player].leaves_a_choice:
        return Stake(0.0, True)
    actions = [*plays.actions[:player], centre, *plays.actions[player + 1 :]]
    ends = [_ends(space, played, size, rng) for space, played, size in zip(spaces, actions, sizes, strict=True)]
    variety = max(_variety(space, played) for space, played in zip(spaces, plays.actions, strict=True))
    readings = [Stake(0.0, False)] * len(_SHIFTS)
    for index, shift in enumerate(_SHIFTS):
        moved = [
            space.project(played + abs(shift) * (space.project(end[shift > 0]) - played))
            for space, played, end in zip(spaces, actions, ends, strict=True)
        ]
        # A game need not be defined this far from where anyone plays.
        with suppress(GameError):
            at = plays._replace(actions=moved)
            readings[index] = _milder_side(profile, at, player, [end - centre for end in ends[player]], variety)
    here, *nearby = (reading.size for reading in readings)
    some = profile.simulator.take(plays._replace(actions=actions), np.arange(_kink_plays(len(centre))))
    kink = kink_at(profile, some, player, rng)
    return Stake(min(max(here, min(nearby)), kink.stake), all(reading.concave for reading in readings), kink.slope)


def kink_at(profile: Profile, plays: Plays, player: int, rng: np.random.Generator) -> Kink:
    """At the player's actions in the `plays`, each of which is played `LINE` times."""
    simulator, played = profile.simulator, plays.actions[player]
    space = simulator.spaces[player]
    steps = np.where(space.discrete, 0, _ends(space, played, None, rng)[1] - played)
    line, repeated = line_through(space, played, steps), np.tile(np.arange(len(played)), len(LINE))
    try:
        payoffs = simulator.deviate(simulator.take(plays, repeated), player, line.reshape(-1, space.size))
    except GameError:
        return Kink()
    return find_kink(payoffs.reshape(len(LINE), -1), line, steps)


def _ends(space: Space, actions: np.ndarray, size: np.ndarray | None, rng: np.random.Generator) -> list[np.ndarray]:
    """Where a whole step down and a whole step up lead, bounds aside."""
    step = actions - space.anchor if size is None else size
    ends = [actions - step, actions + step]
    if space.scalable.all():
        return ends
    window = space.window(np.ones(space.size))
    return [np.where(space.scalable, end, space.sample(rng, len(actions), window)) for end in ends]


def _variety(space: Space, actions: np.ndarray) -> float:
    """From 0 for an action that is always the same, to 1 for actions that vary by a quarter of their size."""
    size = abs(actions - space.anchor).mean(0)
    return float(np.minimum(4 * actions.std(0) / np.maximum(size, 1e-300), 1).max())


def _milder_side(profile: Profile, plays: Plays, player: int, sides: list[np.ndarray], variety: float) -> Stake:
    simulator, played = profile.simulator, plays.actions[player]
    baseline = simulator.deviate(plays, player, played).astype(float)
    readings, concave = [], True
    for side in sides:
        allowed, moving = simulator.spaces[player].project(played + side) - played, abs(side).mean(0) > 0
        room = float((abs(allowed).mean(0)[moving] / abs(side).mean(0)[moving]).mean()) if moving.any() else 0
        if room < _LEAST_ROOM:
            continue
        line = [np.zeros(len(played))]
        with suppress(GameError):
            for step in _STEPS:
                there = simulator.spaces[player].project(played + step * allowed)
                line.append(simulator.deviate(plays, player, there) - baseline)
        readings += _extended([_change(differences, variety) for differences in line[1:]], room)
        concave &= len(line) > len(_STEPS) and _is_concave(np.array(line))
    return Stake(min(filter(None, readings), default=0.0), concave)


def _extended(changes: list[float], room: float) -> list[float]:
    """What each step's change would be over a whole step, if it grew as it does below a smooth peak.

    Where a bound leaves only some `room`, the last one is also extended at the rate at which it was seen to grow.
    """
    greatest = np.maximum.accumulate(changes)
    readings = list(greatest / (room * _STEPS[: len(changes)]) ** 2)
    if len(changes) == len(_STEPS) and greatest[-2]:
        readings.append(greatest[-1] / room ** min(np.log2(greatest[-1] / greatest[-2]), 2))
    return list(map(float, readings))


def _is_concave(payoffs: np.ndarray) -> bool:
    """`payoffs` are (the start and each step, plays)."""
    slopes = np.diff(payoffs, axis=0) / np.diff(_STEPS, prepend=0)[:, None]
    return bool((np.diff(slopes, axis=0) <= 1e-3 * abs(slopes).max(0)).all())


def _change(differences: np.ndarray, variety: float) -> float:
    """The mean change. Against varied actions gains and losses cancel, exactly in a mixture, so their sizes count."""
    size, error = abs(differences).mean(), differences.std() / len(differences) ** 0.5
    return float(min(size, abs(differences.mean()) + 2 * error + variety * size))
