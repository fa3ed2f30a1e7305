"""Running the paper's method in tests, and feeding its noise to the NumPy transcription of Algorithm 1."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, softmax

from nashflock_solver.calibration.scales import GameScales, PlayerScales
from nashflock_solver.core.archive import unpack
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.methods.network.planning import plan_network
from nashflock_solver.methods.traced.step import Tick
from nashflock_solver.simulation.keys import as_key, seed_words
from nashflock_solver.strategies.grouping import PlayerGrouping
from support.algorithm_one import algorithm_one, network
from support.network_games import mixed_company, mixed_company_payoffs

# For `mixed_company`. Momentum shows whether an optimizer stepped in a round in which its player had no worker.
ALGORITHM_ONE = {"preset": "paper", "directions": "per-worker", "learning_rate": 1e-4, "momentum": 0.5}
BARE = {"preset": "paper", "hidden": (), "noise_dim": 0}


def plain_scales(spaces, observation_sizes=None, symmetric=False, black_box=False):
    """Unit scales, which save the time of a calibration."""
    players = [
        PlayerScales(
            space_json=space.to_json(),
            observation_center=(0,) * k,
            observation_scale=(1,) * k,
            observation_low=(-1,) * k,
            observation_high=(1,) * k,
            window_low=(0,) * space.size,
            window_high=(1,) * space.size,
            payoff_offset=0,
            payoff_scale=1,
        )
        for space, k in zip(spaces, observation_sizes or [0] * len(spaces), strict=True)
    ]
    return GameScales(
        players=players, symmetric=symmetric, black_box=black_box, can_condition=False, public_observations=False
    )


def plain_plan(scales, **settings):
    parsed = parse_settings(settings)
    stage = plan_network(parsed, scales, None)
    return RunPlan(
        seed=parsed.seed,
        scales=scales,
        stages=(stage,),
        per_worker=parsed.per_worker,
        milestones=(0, stage.rounds),
        calibration_payoffs=0,
        review_payoffs=None,
        final_payoffs=None,
    )


def weights_of(strategy):
    """Each player's newest parameters."""
    _, arrays = unpack("strategy", strategy.to_bytes())
    indices = map(PlayerGrouping(strategy.scales, strategy.shared).index_of, range(len(strategy.spaces)))
    return [arrays[f"{who.group}/weights"][-1, who.row] for who in indices]


def transcribed_weights(plan, start, workers_by_iteration):
    """Where the transcription ends on `mixed_company`, with the noise that `plan` gives a replica."""
    (stage,) = plan.stages
    method = stage.traced_step(plan.scales, None)
    grouping = method.grouping
    # The transcription numbers the players in the order in which they take turns.
    order = [player for group in grouping.groups for player in group.players]
    outputs = [np.abs, softmax, np.abs, lambda y: 1 + 2 * expit(y)]

    @jax.jit
    def noise(t, j, i):
        tick = Tick(as_key(seed_words(plan.seed, 0)), t, jnp.int32(0))
        inputs = jnp.concatenate([method.noise(tick, j, group)[:, :, 0, 0] for group in range(len(grouping.groups))])
        return method.directions(tick, j, i)[0], inputs

    def draw(t, j, i):
        z, inputs = (np.asarray(array, np.float64) for array in noise(t, j, i))

        def utility(x):
            actions = {
                p: outputs[p](network(x_p, (stage.noise_dim, 10, 10, plan.scales.spaces[p].size), inputs_p))
                for p, x_p, inputs_p in zip(order, x, inputs, strict=True)
            }
            return np.array(mixed_company_payoffs([actions[p] for p in sorted(actions)]))[order]

        return z[: len(start[order[i]])], utility

    end = algorithm_one(
        [start[p] for p in order], workers_by_iteration, draw, 0.01, stage.learning_rate, stage.momentum
    )
    return [end[order.index(p)] for p in range(len(order))]


def assert_follows_algorithm_one(strategy, plan, workers_by_iteration):
    """Every player went where the transcription went, to a hundredth of the distance that it covered."""
    start = weights_of(Replica(mixed_company, plan).strategy())
    expected = transcribed_weights(plan, start, workers_by_iteration)
    for before, after, transcribed in zip(start, weights_of(strategy), expected, strict=True):
        assert np.linalg.norm(after - transcribed) < 0.01 * np.linalg.norm(transcribed - before)


def bare_replica(game, optimizer_object=None, **settings):
    """Trains the actions themselves: without inputs or hidden layers, a network's parameters are its action."""
    plan = plain_plan(plain_scales(game.actions), **(BARE | settings))
    return Replica(game, plan, optimizer_object)


def position(replica):
    return np.concatenate(weights_of(replica.strategy()))
