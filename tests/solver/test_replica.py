import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import nashflock as nf
from nashflock_solver.core.archive import CorruptData, pack, unpack
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.planner import plan_run
from nashflock_solver.runtime import configure_jax

SMALL = Settings(iterations=24, atoms=8, directions=4, batch=2, snapshots=3)


def unlike_players():
    """They differ in space and in what they see, and the state needs a sampler that takes only standard keys."""

    def payoffs(count, actions):
        guess, split = actions
        return jnp.stack([-((guess[0] - count * split[0]) ** 2), split[1] * guess[0]])

    return nf.Game(
        actions=[nf.Box(0, 5), nf.Simplex(2, total=2.0)],
        payoffs=payoffs,
        sample_state=lambda key: jax.random.poisson(key, 1.0).astype(float),
        observe=lambda count, player: count[None] if player == 0 else jnp.zeros(0),
    )


def black_box():
    return nf.BlackBoxGame(
        actions=[nf.Box(0, 1)] * 2,
        payoffs=lambda values, bids: [(values[i] - bids[i][0]) * (bids[i][0] > bids[1 - i][0]) for i in range(2)],
        sample_state=lambda rng: rng.random(2),
        observe=lambda values, player: values[player : player + 1],
    )


@pytest.fixture(scope="module", params=[unlike_players, black_box])
def trained(request):
    configure_jax()
    game = request.param()
    replica = Replica(game, plan_run(game, SMALL))
    start = replica.snapshot()
    replica.advance(10**6)
    return replica, start, replica.snapshot()


def test_probing_block_by_block_gives_the_bits_of_the_fused_loop(trained):
    replica, start, end = trained
    replica.restore(start)
    while not replica.finished:
        before, blocks = replica.digest(), replica.plan.shape(replica.round).blocks
        scalars = [replica.probe(block, 1) for block in reversed(range(blocks))]
        assert replica.digest() == before
        replica.apply(np.concatenate(scalars[::-1]))
    assert replica.snapshot() == end


@pytest.mark.parametrize("rounds", [5, 12, 19], ids=["first stage", "between stages", "while averaging"])
def test_a_restored_replica_ends_on_the_same_bytes(trained, rounds):
    replica, start, end = trained
    replica.restore(start)
    replica.advance(rounds)
    middle = replica.snapshot()
    replica.restore(end)
    replica.restore(middle)
    replica.advance(10**6)
    assert replica.snapshot() == end


def test_a_stored_strategy_draws_the_same_actions_inside_the_space(trained):
    replica, _, end = trained
    replica.restore(end)
    strategy = replica.strategy()
    loaded = Strategy.from_bytes(strategy.to_bytes())
    for player, space in enumerate(strategy.spaces):
        seen = np.random.default_rng(0).random((3000, strategy.observation_sizes[player]))
        actions = loaded.sample(player, seen, np.random.default_rng(1))
        assert (actions == strategy.sample(player, seen, np.random.default_rng(1))).all()
        assert np.allclose(space.tidy(actions), actions, atol=1e-12)
        assert len(np.unique(actions)) > 100


def test_damaged_checkpoints_are_refused_and_change_nothing(trained):
    replica, _, end = trained
    replica.restore(end)
    header, arrays = unpack("checkpoint", end)
    misfit = pack("checkpoint", header, arrays | {"state/0": np.zeros(1)})
    at = end.index(arrays["state/0"].tobytes())
    flipped = end[:at] + bytes([end[at] ^ 1]) + end[at + 1 :]
    for damaged in (end[: len(end) // 2], flipped, misfit, replica.strategy().to_bytes(), b""):
        with pytest.raises(CorruptData):
            replica.restore(damaged)
    assert replica.snapshot() == end


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(nf.InputError, match="Upgrade nashflock"):
        unpack("strategy", pack("strategy", {"format": 99}, {}))


def test_runs_of_equal_observations_are_drawn_like_scattered_ones(trained):
    replica, _, end = trained
    replica.restore(end)
    strategy, rng = replica.strategy(), np.random.default_rng(0)
    in_runs = np.repeat([0.0, 1.0, 0.0, 2.0], [9001, 5003, 7, 9999])[:, None]
    scattered = rng.permutation(in_runs)
    tiled, plain = strategy.sample(0, in_runs, rng), strategy.sample(0, scattered, rng)
    for value in (0, 1, 2):
        alone = strategy.sample(0, np.full((9000, 1), value), rng)[:, 0]
        assert stats.ks_2samp(tiled[in_runs == value], alone).pvalue > 1e-3
        assert stats.ks_2samp(plain[scattered == value], alone).pvalue > 1e-3
    assert strategy.sample(0, np.zeros((0, 1)), rng).shape == (0, 1)
