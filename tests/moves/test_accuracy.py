"""The default finds the subgame-perfect answers, by scores that share no code with it."""

import move_games as games
import numpy as np
import pytest
from move_accuracy import CASES

import nashflock as nf

pytestmark = pytest.mark.filterwarnings("ignore::nashflock.trained_range.RangeWarning")


def solve(rules, episodes, **settings):
    return nf.solve(rules.game(black_box=True), max_payoffs=episodes, **settings)


def test_firms_sell_forward_because_the_rival_would_answer():
    solution = solve(games.FORWARD, 10_000)
    assert solution.sample(0, move="forward").item() == pytest.approx(0.2, abs=0.015)
    beside = np.array([[0.05, 0.2], [0.4, 0.2], [0.2, 0.45], [0.3, 0.1]])
    assert solution.sample(1, beside, move="output")[:, 0] == pytest.approx((1 + beside @ [2, -1]) / 3, abs=0.01)
    assert CASES["forward market"].gap(solution) <= solution.evaluation.high < 0.001
    assert solution.quality == "close"


def test_a_leader_commits_to_more_than_cournot_would():
    solution = solve(games.STACKELBERG, 10_000)
    costs = np.array([0.05, 0.15, 0.25])
    assert solution.sample(0, costs)[:, 0] == pytest.approx(0.575 - costs, abs=0.02)
    assert CASES["Stackelberg"].gap(solution) <= solution.evaluation.high
    assert solution.quality == "close"


@pytest.mark.parametrize("highest", [1e6, np.inf])
def test_bounds_may_be_far_too_wide(highest):
    def play(rng, act):
        costs = rng.uniform(0, 30, 2)
        lead = act(0, "lead", [costs[0]])[0]
        follow = act(1, "follow", [costs[1], lead])[0]
        return (100 - lead - follow - costs) * [lead, follow]

    game = nf.BlackBoxSequentialGame(2, dict.fromkeys(("lead", "follow"), nf.Box(0, highest)), play)
    assert nf.solve(game, max_payoffs=15_000).sample(0, [[15]]).item() == pytest.approx(42.5, abs=1.5)


@pytest.mark.parametrize(("unit", "highest"), [(1, np.inf), (300, np.inf), (1, 1000)])
def test_a_price_finds_its_scale_though_random_buyers_pay_any(unit, highest):
    def play(rng, act):
        value = unit * rng.uniform()
        price = act(0, "ask", [])[0]
        buys = act(1, "buy", [value, price])[0]
        return [buys * price, buys * (value - price)]

    game = nf.BlackBoxSequentialGame(2, {"ask": nf.Box(0, highest), "buy": nf.Discrete(2)}, play)
    assert nf.solve(game, max_payoffs=40_000).sample(0).item() / unit == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_one_strategy_serves_a_move_that_recurs():
    solution, years = solve(games.FISH, 30_000), np.arange(6)
    shares = solution.sample(0, np.column_stack([np.full(6, 0.35), years]))[:, 0]
    assert games.fish_gap(shares) < 0.003
    assert solution.quality == "close"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "limit"), [("sequential sales", 0.003), ("poker", 0.015)])
def test_noisy_games_come_near_and_the_range_holds_the_truth(name, limit):
    case = CASES[name]
    solution = solve(case.rules, case.episodes)
    assert solution.evaluation.low <= case.gap(solution) <= min(solution.evaluation.high, limit)


@pytest.mark.slow
def test_capacities_and_then_prices_end_at_cournot():
    solution = solve(games.CAPACITIES, 400_000)
    assert solution.sample(0, n=1000, move="capacity", seed=0).mean() == pytest.approx(0.25, abs=0.015)


@pytest.mark.slow
def test_lobbyists_mix_up_to_the_prize():
    solution = nf.solve(games.CONTEST.game(black_box=False), max_payoffs=8_000_000)
    assert solution.sample(0, n=1000, seed=0).mean() == pytest.approx(0.5, abs=0.12)
    quartiles = np.quantile(solution.sample(1, [[0.5]], n=4000, seed=0), [0.25, 0.5, 0.75])
    assert quartiles == pytest.approx([0.125, 0.25, 0.375], abs=0.06)


@pytest.mark.slow
def test_a_player_in_a_trap_takes_up_the_response_that_leaves_it():
    for seed in range(3):
        solution = solve(games.LOCK, 40_000, seed=seed)
        assert solution.evaluation.payoffs[0] == pytest.approx(0.7, abs=0.15)


@pytest.mark.slow
def test_a_firm_prices_low_enough_to_deter_a_predator():
    """Without that caution the first firm gains 0.05, by a deviation that its policy does not learn."""
    solution = nf.solve(games.PREDATION.game(black_box=False), max_payoffs=4_000_000, target=0.005)
    assert solution.evaluation.low - 0.0005 <= CASES["predation"].gap(solution) <= solution.evaluation.high < 0.005


@pytest.mark.slow
def test_a_monopolist_foresees_its_own_later_price():
    """Coase's durable good, with a discount factor of 0.8. A second price fitted to far trembles gives 0.37."""
    import jax

    def play(key, act):
        value, first = jax.random.uniform(key), act(0, "ask", [])[0]
        early = act(1, "buy", [value, first])[0]
        second = act(0, "ask again", [first], early == 0)[0]
        late = 0.8 * act(1, "buy late", [value, second], early == 0)[0]
        return [early * first + late * second, early * (value - first) + late * (value - second)]

    moves = {"ask": games.UNIT, "buy": nf.Discrete(2), "ask again": games.UNIT, "buy late": nf.Discrete(2)}
    solution = nf.solve(nf.SequentialGame(2, moves, play), max_payoffs=10_000_000)
    assert solution.sample(0, move="ask").item() == pytest.approx(0.45, abs=0.04)


@pytest.mark.slow
def test_a_body_learns_to_steer_from_many_numbers_without_swinging_out():
    import jax

    def play(key, act):
        start, goal, other = jax.random.uniform(key, (3, 2), minval=-1)

        def step(body, _):
            place, speed = body
            push = act(0, "push", [speed, goal - place, other - place, other - goal])
            speed = 0.75 * speed + 0.5 * (push[:2] - push[2:])
            return (place + 0.1 * speed, speed), -jax.numpy.linalg.norm(place + 0.1 * speed - goal)

        return [jax.lax.scan(step, (start, 0 * start), length=25)[1].sum()]

    # Standing still pays -26, and the best steering about -5.
    solution = nf.solve(nf.SequentialGame(1, {"push": nf.Box(0, 1, 4)}, play), max_payoffs=40_000)
    assert solution.evaluation.payoffs[0] > -7
