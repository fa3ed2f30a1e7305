"""Running the paper's method in tests, and feeding its noise to the NumPy transcription of Algorithm 1."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, softmax

from nashflock_solver.calibration.scales import Frame, PlayerFrame
from nashflock_solver.core.archive import unpack
from nashflock_solver.core.plan import Recipe
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import parse_settings
from nashflock_solver.methods.network.planning import plan_network
from nashflock_solver.methods.traced.grouping import Lineup
from nashflock_solver.methods.traced.step import Tick
from nashflock_solver.simulation.keys import as_key, seed_words
from support.algorithm_one import algorithm_one, network
from support.network_games import mixed_company, mixed_company_payoffs

# For `mixed_company`. Momentum shows whether an optimizer stepped in a round in which its player had no worker.
ALGORITHM_ONE = {"preset": "paper", "directions": "per-worker", "learning_rate": 1e-4, "momentum": 0.5}
BARE = {"preset": "paper", "hidden": (), "noise_dim": 0}


def plain_frame(spaces, observation_sizes=None, symmetric=False, black_box=False):
    """A frame with unit scales, which saves the time of a calibration."""
    players = [
        PlayerFrame(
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
    return Frame(
        players=players, symmetric=symmetric, black_box=black_box, can_condition=False, public_observations=False
    )


def plain_recipe(frame, **settings):
    parsed = parse_settings(settings)
    stage = plan_network(parsed, frame, None)
    return Recipe(
        seed=parsed.seed,
        frame=frame,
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
    seats = map(Lineup(strategy.frame, strategy.shared).seat_of, range(len(strategy.spaces)))
    return [arrays[f"{seat.team}/weights"][-1, seat.row] for seat in seats]


def transcribed_weights(recipe, start, workers_by_iteration):
    """Where the transcription ends on `mixed_company`, with the noise that `recipe` gives a replica."""
    (stage,) = recipe.stages
    method = stage.method(recipe.frame, None)
    lineup = method.lineup
    # The transcription numbers the players in the order in which they take turns.
    order = [player for team in lineup.teams for player in team.players]
    outputs = [np.abs, softmax, np.abs, lambda y: 1 + 2 * expit(y)]

    @jax.jit
    def noise(t, j, i):
        tick = Tick(as_key(seed_words(recipe.seed, 0)), t, jnp.int32(0))
        inputs = jnp.concatenate([method.noise(tick, j, team)[:, :, 0, 0] for team in range(len(lineup.teams))])
        return method.directions(tick, j, i)[0], inputs

    def draw(t, j, i):
        z, inputs = (np.asarray(array, np.float64) for array in noise(t, j, i))

        def utility(x):
            actions = {
                p: outputs[p](network(x_p, (stage.noise_dim, 10, 10, recipe.frame.spaces[p].size), inputs_p))
                for p, x_p, inputs_p in zip(order, x, inputs, strict=True)
            }
            return np.array(mixed_company_payoffs([actions[p] for p in sorted(actions)]))[order]

        return z[: len(start[order[i]])], utility

    end = algorithm_one(
        [start[p] for p in order], workers_by_iteration, draw, 0.01, stage.learning_rate, stage.momentum
    )
    return [end[order.index(p)] for p in range(len(order))]


def assert_follows_algorithm_one(strategy, recipe, workers_by_iteration):
    """Every player went where the transcription went, to a hundredth of the distance that it covered."""
    start = weights_of(Replica(mixed_company, recipe).strategy())
    expected = transcribed_weights(recipe, start, workers_by_iteration)
    for before, after, transcribed in zip(start, weights_of(strategy), expected, strict=True):
        assert np.linalg.norm(after - transcribed) < 0.01 * np.linalg.norm(transcribed - before)


def bare_replica(game, optimizer_object=None, **settings):
    """Trains the actions themselves: without inputs or hidden layers, a network's parameters are its action."""
    recipe = plain_recipe(plain_frame(game.actions), **(BARE | settings))
    return Replica(game, recipe, optimizer_object)


def position(replica):
    return np.concatenate(weights_of(replica.strategy()))
