"""Discrete and mixed actions, against answers that are worked out elsewhere."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_solver.methods.finite.strata import simple_fractions
from support import discrete_games as games

slow = pytest.mark.slow
KINDS = [pytest.param(True, id="python"), pytest.param(False, id="jax", marks=slow)]


def mixtures(solution):
    frame = solution.to_frame()
    return [own.probability.to_numpy() for _, own in frame.groupby("player", sort=False)]


def random_table(index):
    """Two in three have ties, and some of those an action that repeats another."""
    rng = np.random.default_rng(index)
    shape = (*rng.integers(2, 8, 2), 2) if index % 2 else (*rng.integers(2, 5, 3), 3)
    table = rng.integers(0, 3, shape).astype(float) if index % 3 else rng.normal(0, 10.0 ** (index % 7 - 2), shape)
    table[-1] = table[0] if index % 3 == 2 else table[-1]
    return table


@slow
def test_thirty_random_games_are_solved_by_quantecons_reckoning():
    from quantecon.game_theory import NormalFormGame

    for index in range(30):
        solution = nf.solve(games.from_table(table := random_table(index), plain=index % 5 > 0))
        played, nashconv = mixtures(solution), 0
        for seat, player in enumerate(NormalFormGame(table).players):
            rivals = played[seat + 1 :] + played[:seat]
            values = player.payoff_vector(rivals[0] if len(rivals) == 1 else rivals)
            nashconv += values.max() - values @ played[seat]
        assert nashconv < 1e-4 * np.ptp(table), index
        assert solution.nashconv == pytest.approx(nashconv, abs=1e-6 * np.ptp(table))
        assert solution.quality == "close"


def test_a_matrix_game_takes_two_plays_an_entry_whatever_its_offset_and_values():
    values, rock_paper_scissors = [0.1, 2.5, 11450.0], np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])

    def payoffs(_, actions):
        return 1e9 + rock_paper_scissors[values.index(actions[0][0]), values.index(actions[1][0])] * np.array([1, -1])

    solution = nf.solve(nf.BlackBoxGame([nf.Discrete(values)] * 2, payoffs))
    assert mixtures(solution) == [pytest.approx([0.25, 0.5, 0.25], abs=1e-5)] * 2
    assert solution.payoffs_used <= 2 * 9 + 17
    assert set(solution.sample(0, n=100, seed=0)[:, 0]) == set(values)


@pytest.mark.parametrize("plain", KINDS)
def test_one_card_poker_bluffs_and_calls_a_third_of_the_time(plain):
    solution = nf.solve(games.poker(plain))
    bets, calls = (own[1::2] for own in mixtures(solution))
    assert bets == pytest.approx([1 / 3, 0, 1], abs=1e-4)
    assert calls == pytest.approx([0, 1 / 3, 1], abs=1e-4)
    assert solution.evaluation.payoffs == pytest.approx([1 / 18, -1 / 18], abs=1e-5)
    assert solution.evaluation.statistics == pytest.approx({"bluffs": 1 / 4}, abs=1e-4)
    assert solution.quality == "close"


@slow
def test_one_card_poker_is_an_equilibrium_of_its_normal_form_by_quantecons_reckoning():
    from quantecon.game_theory import NormalFormGame

    game, plans = games.poker(), np.array(list(itertools.product((0, 1), repeat=3)))
    table = np.zeros((8, 8, 2))
    for (i, j), cards in itertools.product(np.ndindex(8, 8), itertools.permutations(range(3), 2)):
        table[i, j] += game.payoffs(cards, [plans[i, [cards[0]]], plans[j, [cards[1]]]]) / 6
    played = [own.reshape(3, 2)[np.arange(3), plans].prod(1) for own in mixtures(nf.solve(game))]
    assert NormalFormGame(table).is_nash(played, tol=0.5e-4 * np.ptp(table))


def test_only_probabilities_that_are_simple_fractions_are_rounded():
    rng = np.random.default_rng(0)
    assert simple_fractions(rng.multinomial(2**16, [1 / 6, 1 / 3, 1 / 2])).tolist() == [1 / 6, 1 / 3, 1 / 2]
    counts = rng.multinomial(2**16, [0.313, 0.687])
    assert simple_fractions(counts).tolist() == (counts / 2**16).tolist()


@slow
def test_the_range_of_a_noisy_table_holds_the_truth():
    held = []
    for seed in range(12):
        table = np.random.default_rng(seed).random((4, 4))

        def payoffs(_, actions, table=table):
            entry = int(actions[0][0]), int(actions[1][0])
            return (table[entry] + 0.3 * np.random.randn(4, 4)[entry]) * np.array([1, -1])

        solution = nf.solve(nf.BlackBoxGame([nf.Discrete(4)] * 2, payoffs), max_payoffs=800, seed=seed)
        (rows, columns), found = mixtures(solution), solution.evaluation
        held.append(found.low <= (table @ columns).max() - (rows @ table).min() <= found.high < 0.3)
        assert solution.payoffs_used <= 800
        assert solution.quality != "close"
    assert sum(held) >= 11


def test_a_guess_selects_among_equilibria():
    game = games.from_table(np.diag([1.0, 2.0])[..., None].repeat(2, axis=2))
    assert nf.solve(game).sample(0).item() == 1
    assert nf.solve(game, start=lambda player, seen: np.zeros((len(seen), 1))).sample(0).item() == 0


def test_the_best_reply_to_a_fixed_mixture_and_its_payoff():
    table = np.array([[[3, 3], [0, 1]], [[2, 0], [2, 5]]], float)
    solution = nf.solve(games.from_table(table), fixed={1: lambda _, seen: np.random.random((len(seen), 1)) < 0.5})
    assert mixtures(solution) == [pytest.approx([0, 1]), pytest.approx([0.5, 0.5], abs=0.005)]
    assert solution.evaluation.payoffs == pytest.approx([2, 2.5], abs=0.03)
    assert (solution.nashconv, solution.fixed_players) == (pytest.approx(0, abs=1e-5), [1])


@slow
@pytest.mark.parametrize("plain", [True, False])
def test_firms_stay_out_a_fifth_of_the_time(plain):
    solution = nf.solve(games.entry(plain))
    frame = solution.to_frame().query("player == 0")
    assert frame[frame.enter == 0].probability.sum() == pytest.approx(0.2, abs=0.01)
    assert games.entry_nashconv(solution) < 0.005
    assert solution.evaluation.high < 0.005


@slow
@pytest.mark.parametrize(("policy", "more"), [("table", {}), ("network", {"iterations": 500, "evaluations": 1})])
def test_entry_at_a_private_cost_has_a_threshold(policy, more):
    solution = nf.solve(games.costly_entry(), policy=policy, evaluation_payoffs=10**6, **more)
    enters = [solution.sample(0, [[cost]], n=200, seed=0).mean() for cost in (0.1, 0.4, 0.7, 0.9)]
    assert enters == pytest.approx([1, 1, 0, 0], abs=0.05)


@slow
def test_a_product_finds_the_scale_of_its_unbounded_part_beside_a_simplex_and_a_choice():
    space = nf.Product(plant=nf.Discrete([2, 3, 7]), output=nf.Box(0, np.inf), mix=nf.Simplex(2))

    def payoffs(_, actions):
        return -((actions[0] - jnp.array([3, 5000, 0.8, 0.2])) ** 2 @ jnp.array([0.1, 1e-7, 1, 1]))[None]

    solution = nf.solve(nf.Game([space], payoffs), policy="pure", iterations=500, evaluation_payoffs=10**5)
    assert solution.sample(0)[0] == pytest.approx([3, 5000, 0.8, 0.2], rel=0.05)


def test_the_evaluator_finds_a_discrete_deviation():
    found = nf.evaluate(games.entry(), lambda _, seen: np.tile([0, 0.5], (len(seen), 1)), max_payoffs=2000)
    assert found.nashconv == pytest.approx(2 * 0.8, abs=0.01)
    assert found.players[0].deviation.action == pytest.approx((1, 1), abs=0.01)
    with pytest.raises(nf.InputError, match="outside Product"):
        nf.evaluate(games.entry(), lambda _, seen: np.full((len(seen), 2), 0.5), max_payoffs=2000)


def test_finite_declines_with_the_reason():
    with pytest.raises(nf.InputError, match="every action to be a Discrete"):
        nf.solve(games.entry(), policy="finite")
    with pytest.raises(nf.InputError, match=r"400 entries.*Raise max_payoffs"):
        nf.solve(games.from_table(np.zeros((20, 20, 2))), policy="finite", max_payoffs=100)


def test_a_lone_player_takes_its_best_action():
    solution = nf.solve(nf.BlackBoxGame([nf.Discrete(4)], lambda _, actions: -abs(actions[0] - 2)), max_payoffs=50)
    assert (solution.sample(0).item(), solution.quality, solution.advice) == (2, "close", [])
