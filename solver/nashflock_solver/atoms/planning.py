"""Sizes the default recipe from what a game declares and what calibration measured."""

from nashflock_solver.atoms.stage import AtomsStage
from nashflock_solver.frame import Frame
from nashflock_solver.lineup import Lineup
from nashflock_solver.settings import Settings


def sized(frame, name, iterations, atoms, per_seat, tasks, states, **rest):
    seats = len(Lineup(frame, frame.symmetric).seats)
    columns = (1 if atoms == 1 else 2 * atoms) + max(frame.observation_sizes)
    return AtomsStage(name=name, iterations=iterations, blocks=seats * per_seat, width=tasks * columns, payoffs_per_block=tasks * states * 2 * atoms,
        shared=frame.symmetric, memory_bytes=0, atoms=atoms, tasks=tasks, states=states, **rest)


PURE = dict(name="pure", iterations=3000, atoms=1, per_seat=4, tasks=64, states=32, snapshots=0, hidden=(32,), jitter=0.0, sigma=(0.05, 0.003),
    step=(0.01, 0.0001), temperature=(1, 1), weight_step=(1, 1), feature_step=0.0, sparsity=0.1, feature_scale=0.25)
MIXED = dict(name="mixed", iterations=6000, atoms=64, per_seat=4, tasks=8, states=32, snapshots=64, hidden=(32,), jitter=0.005, sigma=(0.02, 0.005),
    step=(0.001, 0.0001), temperature=(0.05, 0.02), weight_step=(0.02, 0.01), feature_step=1.0, sparsity=0.0, feature_scale=0.25)


def plan_atoms(settings: Settings, frame: Frame, budget: int | None) -> tuple[AtomsStage, ...]:
    kinds = {"pure": [PURE], "atoms": [MIXED]}.get(settings.policy or "auto", [PURE, MIXED])
    if frame.black_box:
        kinds = [k | dict(states=1, iterations=500, tasks=64 if k["atoms"] == 1 else 1) for k in kinds]
    if settings.iterations:
        first = settings.iterations // len(kinds)
        counts = [first, settings.iterations - first] if len(kinds) == 2 else [first]
        kinds = [k | dict(iterations=n) for k, n in zip(kinds, counts) if n]
    return tuple(sized(frame, **k) for k in kinds)
