"""The built-in games with several moves, against their closed forms."""

import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_games.playing.factory import episodes_for
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_solver.evaluation.episodes.functions import function_policies

slow = pytest.mark.slow
# Of two years: a share of 1 / (2 + kept + kept²) in the first and 1 / (2 + kept) in the second, with kept = 0.54.
SHARES = 1 / np.array([2 + 0.54 + 0.54**2, 2.54])
STOCKS = [-1 - 0.25 * np.log(0.2)]
for share in SHARES:
    STOCKS.append(0.6 * (STOCKS[-1] + np.log(1 - 2 * share)))
FISHED = 0.9 ** np.arange(3) @ (STOCKS + np.log([*SHARES, 0.5]))

KNOWN = [
    # Each unit sells on average at the highest losing value, and its winner keeps the rest of its own.
    ("sequential-sales", {}, [0.25] * 3, {"revenue": 0.5, "price in sale 1": 0.25, "price in sale 2": 0.25}),
    ("sequential-sales", {"players": 4, "units": 3, "price": 2}, [0.3] * 4, {"revenue": 0.6}),
    ("stackelberg", {"highest_cost": 0}, [1 / 8, 1 / 16], {"price": 0.25}),
    ("stackelberg", {}, [(0.425**2 + 0.0075) / 2, (0.425**2 + 0.015) / 4], {"price": 0.3625}),
    ("forward-market", {}, [0.08] * 2, {"price": 0.2}),
    ("forward-market", {"players": 3}, [0.03] * 3, {"price": 0.1}),
    ("fish-war", {"years": 2}, [FISHED] * 2, {}),
    ("poker", {}, [1 / 9, -1 / 9], {"share of hands that bet": 1 / 3}),
    ("poker", {"bet": 1}, [0.1, -0.1], {"share of hands that bet": 0.4}),
]


def known(game):
    return lambda player, move, seen: game.equilibrium(player, move, seen, None)


@pytest.mark.parametrize(("name", "options", "payoffs", "statistics"), KNOWN)
def test_the_known_equilibrium_pays_what_theory_says_and_no_step_from_it_pays_more(name, options, payoffs, statistics):
    game = nf.load_game(name, **options)
    policies = function_policies(game, known(game), range(game.players))
    simulator, seeds = episodes_for(game), new_seeds(np.random.default_rng(0), 20_000)
    played = simulator.run(policies, seeds, recorded=2)
    found = np.column_stack([played.payoffs, *(played.statistics[name] for name in statistics)])
    errors = abs(found.mean(0) - [*payoffs, *statistics.values()])
    assert (errors < 4 * found.std(0) / np.sqrt(len(found)) + 1e-6).all(), errors
    for agent, made in played.decisions.items():
        made, space = made.rows(made.turns == 0), game.moves[agent.move]
        for step in (-1, 1) if space.finite else (-0.02, 0.02):
            changed = simulator.substitution(agent, 0, space.nearest(made.actions + step))
            paid = simulator.run(policies, seeds[made.episodes], changed, recorded=2).payoffs
            gains = (paid - played.payoffs[made.episodes])[:, agent.player]
            assert gains.mean() < 4 * gains.std() / np.sqrt(len(gains)) + 1e-6, (agent, step)


@slow
@pytest.mark.parametrize(("name", "budget"), [("forward-market", 60_000), ("poker", 1_500_000)])
def test_the_evaluation_of_a_known_equilibrium_reads_about_zero(name, budget):
    game = nf.load_game(name)
    found = nf.evaluate(game, known(game), max_payoffs=budget)
    assert found.low < 0.003 * found.stake
    assert found.nashconv < 0.02 * found.stake
    assert found.distance < 1e-5


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("sequential-sales", "stackelberg", "forward-market", "fish-war", "poker", "selten")),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                ("sequential-sales", {"players": 2, "units": 1, "price": 2}),
                ("sequential-sales", {"players": 6, "units": 4}),
                ("stackelberg", {"highest_cost": 0}),
                ("forward-market", {"players": 20}),
                ("fish-war", {"years": 1000, "growth": 0.95, "discount": 1}),
                ("fish-war", {"years": 1, "growth": 0.25, "discount": 0.25}),
                ("selten", {"costs": [0, 0.99], "periods": 100}),
                ("selten", {"costs": [0.5] * 10, "periods": 1}),
            ]
        ),
    ],
)
def test_it_passes_the_check(name, options):
    report = nf.check(name, options=options)
    assert (report.problems, report.warnings) == ([], [])


def test_in_seltens_game_a_dear_firm_leaves_and_its_demand_passes_on():
    game = nf.load_game("selten", costs=[0.5, 0.9], periods=2)
    prices = {Agent(0, "price 0"): np.array([0.6]), Agent(1, "price 1"): np.array([1.0])}
    policies = {agent: UniformPolicy(game.moves[agent.move], price, price) for agent, price in prices.items()}
    played = episodes_for(game).run(policies, np.arange(1), recorded=2)
    demand = np.hypot(1.2, 0.8)
    np.testing.assert_allclose(played.decisions[0, "price 0"].observations, [[0, 1, 1], [1, demand, 0]], atol=1e-6)
    np.testing.assert_allclose(played.payoffs, [[0.1 * 0.4 + 0.1 * (demand - 0.6), 0]], atol=1e-6)
    assert (played.decisions[1, "price 1"].turns.tolist(), played.statistics["firms left"]) == ([0], 1)


def test_sales_that_leave_no_loser_are_refused():
    with pytest.raises(nf.InputError, match="Sell fewer"):
        nf.load_game("sequential-sales", units=3)
