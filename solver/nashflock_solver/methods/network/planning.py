"""From a user's settings to a `NetworkStage`. Imports no JAX unless an optimizer is named."""

from typing import Any

from nashflock_games.errors import InputError
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.settings import MAX_BLOCKS, Settings
from nashflock_solver.methods.network.stage import NetworkStage
from nashflock_solver.methods.network.variants import SECOND_ORDER, STENCILS, TWO_PHASE, parameter_count

_COMMON = {
    "hidden": (10, 10),
    "smoothing": "gaussian",
    "stencil": "central",
    "assignment": "rotate",
    "dynamic": "simultaneous",
}
# The paper calls 10^6 iterations an epoch, and trains for 100 epochs or more.
_PAPER = {
    "iterations": 10**6,
    "directions": 1,
    "batch": 1,
    "sigma": 0.01,
    "optimizer": "sgd",
    "learning_rate": 1e-6,
    "snapshots": 0,
}
_AUTO = {
    "iterations": 4000,
    "directions": 64,
    "batch": 64,
    "sigma": 0.03,
    "sigma_final": 0.01,
    "optimizer": "adam",
    "learning_rate": 0.005,
    "snapshots": 64,
}
_AUTO_BLACK_BOX = {"iterations": 2000, "directions": 32, "batch": 4}
_AUTO_FINAL_RATE = 0.1

# A block should fit the processor's cache. A black box's is smaller, so that many workers can share a round.
_BLOCK_ACTIONS = 8192
_BLACK_BOX_BLOCK_PLAYS = 32
_BLOCK_PARAMETERS = 2**20


def refuse_for_network(settings: Settings, custom_optimizer: bool, started: bool) -> None:
    if custom_optimizer and (settings.learning_rate or settings.momentum is not None):
        raise InputError("An optimizer object brings its own learning rate and momentum: set them there.")
    if started:
        raise InputError("The paper's network starts from random weights. Drop start, or use policy=auto.")


def plan_network(settings: Settings, scales: GameScales, payoff_budget: int | None) -> NetworkStage:
    """`payoff_budget` caps the plays of training."""
    chosen = _choose(settings, scales)
    _refuse_conflicts(settings, chosen)
    auto = settings.preset == "auto"
    joint, second_order = chosen["assignment"] == "joint", chosen["dynamic"] in SECOND_ORDER
    players = len(scales.players)

    shapes = [(p.observation_size + chosen["noise_dim"], *chosen["hidden"], p.space.size) for p in scales.players]
    parameters = max(map(parameter_count, shapes))
    candidates = len(STENCILS[chosen["stencil"]].points) * (2 if second_order else 1)
    plays = candidates * chosen["batch"]
    networks = candidates * (players if joint or second_order else 1)

    turns = 1 if joint else players
    least_blocks = -(-(settings.blocks or 1) // turns)
    directions = 1 if settings.per_worker else chosen["directions"]
    if settings.directions is None:
        directions += -directions % least_blocks
    block_plays = _BLACK_BOX_BLOCK_PLAYS if scales.black_box else _BLOCK_ACTIONS // players
    comfortable = min(block_plays // plays, _BLOCK_PARAMETERS // (networks * parameters), directions // least_blocks)
    block_directions = _block_size(directions, comfortable, MAX_BLOCKS // turns)
    blocks = turns * directions // block_directions
    phases = 2 if chosen["dynamic"] in TWO_PHASE else 1

    # Four bytes each: perturbed parameters and activations in a block; the optimizer's copies and the snapshots.
    block_floats = block_directions * (3 * networks * parameters + 2 * plays * players * max(map(sum, shapes)))
    state_floats = players * parameters * (8 + chosen["snapshots"])
    copied = {
        name: chosen[name] for name in NetworkStage.model_fields.keys() & chosen.keys() - {"iterations", "blocks"}
    }
    return NetworkStage(
        name="network",
        iterations=_affordable(chosen["iterations"], phases * blocks * block_directions * plays, payoff_budget),
        phases=phases,
        blocks=blocks,
        width=block_directions * (players if joint else 1),
        payoffs_per_block=block_directions * plays,
        # Even in a symmetric game: in Blotto, one network playing itself collapses to a nearly pure strategy.
        shared=False,
        memory_bytes=4 * (block_floats + state_floats),
        normalised=auto,
        per_worker=settings.per_worker,
        block_directions=block_directions,
        final_rate=_AUTO_FINAL_RATE if auto and settings.learning_rate is None else 1.0,
        **copied,
    )


def _choose(settings: Settings, scales: GameScales) -> dict[str, Any]:
    """The preset's values, overridden by the user's."""
    chosen: dict[str, Any] = _COMMON | (_PAPER if settings.preset == "paper" else _AUTO)
    if settings.preset == "auto":
        chosen |= _AUTO_BLACK_BOX if scales.black_box else {}
        # The preset's directions are for two players. More players share about the same number.
        chosen["directions"] = max(8, 2 * chosen["directions"] >> (len(scales.players) - 1).bit_length())
    if settings.sigma is not None:
        chosen["sigma_final"] = settings.sigma
    chosen |= settings.model_dump(exclude_none=True)
    chosen.setdefault("sigma_final", chosen["sigma"])
    chosen.setdefault("noise_dim", max(2, min(16, max(space.size for space in scales.spaces))))
    chosen.setdefault("beta", 0.1 if chosen["dynamic"] in SECOND_ORDER else 1.0)
    chosen.setdefault("momentum", None)
    return chosen


def _refuse_conflicts(settings: Settings, chosen: dict[str, Any]) -> None:
    if settings.atoms is not None:
        raise InputError("Setting atoms does not apply to the paper's network. Remove it, or set noise_dim instead.")
    if settings.beta is not None and chosen["dynamic"] == "simultaneous":
        raise InputError(
            "Setting beta does not apply to the simultaneous dynamic. "
            "Remove it, or set dynamic to extragradient, optimistic, consensus or symplectic."
        )
    if settings.per_worker and chosen["assignment"] == "joint":
        raise InputError(
            "With directions=per-worker a worker sends one scalar, but assignment=joint needs one for each player. "
            "Set directions to a number, or assignment to rotate or random."
        )
    if settings.optimizer is not None or settings.momentum is not None:
        from nashflock_solver.methods.network.optimizers import named_optimizer

        named_optimizer(chosen["optimizer"], chosen["learning_rate"], chosen["momentum"])


def _block_size(directions: int, comfortable: int, most_blocks: int) -> int:
    """Directions in a block: the largest divisor that is comfortable, or else the smallest that is allowed."""
    allowed = [n for n in range(1, directions + 1) if directions % n == 0 and directions // n <= max(most_blocks, 1)]
    return max((n for n in allowed if n <= comfortable), default=allowed[0])


def _affordable(iterations: int, payoffs_per_iteration: int, payoff_budget: int | None) -> int:
    if payoff_budget is None:
        return iterations
    if payoff_budget < payoffs_per_iteration:
        raise InputError(
            f"One iteration takes {payoffs_per_iteration:,} plays, but max_payoffs leaves {max(payoff_budget, 0):,} "
            "for training. Raise max_payoffs, or lower directions or batch."
        )
    return min(iterations, payoff_budget // payoffs_per_iteration)
