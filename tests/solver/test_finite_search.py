"""Finite games that are played by role, in part, or under noise, against NashConv that is worked out here."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.finite.game import ByRole
from nashflock_solver.methods.finite.profiles import Profiles
from nashflock_solver.methods.finite.strata import Strata
from nashflock_solver.methods.finite.table import PayoffTable
from nashflock_solver.methods.table.cases import StatePool
from nashflock_solver.planner import plan_run
from support import discrete_games as games

slow = pytest.mark.slow


def mixtures(solution):
    frame = solution.to_frame()
    by_player = dict(list(frame.groupby("player")))
    return [own.probability.to_numpy() for own in by_player.values()]


def nashconv(table, solution):
    played, total = mixtures(solution), 0
    for player, own in enumerate(played):
        values = table[..., player]
        for rival in reversed(range(len(played))):
            values = values if rival == player else np.tensordot(values, played[rival], (rival, 0))
        total += values.max() - values @ own
    return total


def holds(solution, truth):
    return solution.evaluation.low - 1e-9 <= truth <= solution.evaluation.high + 1e-9


def caveats(solution):
    return " ".join(solution.evaluation.caveats)


def zero_sum(size, seed):
    rng = np.random.default_rng(seed)
    return np.tanh(rng.normal(size=(size, 3)) @ rng.normal(size=(3, size)))[..., None] * [1, -1]


def duopoly(size):
    outputs = np.stack(np.indices((size, size)), -1) / (size - 1)
    return outputs * (1 - outputs.sum(-1, keepdims=True) - [0.05, 0.15]), outputs


def noisy_duopoly(size):
    table, outputs = duopoly(size)
    statistics = {"statistics": lambda shocks, picks: {"sold": (picks[0][:, 0] + picks[1][:, 0]) / (size - 1) + shocks}}
    return table, games.looked_up(table, 0.3 * outputs, **statistics)


def test_twenty_commuters_share_four_roads_so_that_all_are_as_slow():
    free = np.array([0.1, 0.2, 0.3, 0.4])

    def payoffs(_, picks):
        roads = np.hstack(picks).astype(int)
        return -free[roads] - (roads[:, :, None] == roads[:, None]).sum(2) / 19

    def statistics(_, picks):
        return {"on the first": (np.hstack(picks) == 0).sum(1), "last one's road": picks[-1][:, 0]}

    game = nf.BlackBoxGame([nf.Discrete(4)] * 20, payoffs, symmetric=True, batched=True, statistics=statistics)
    solution = nf.solve(game)
    assert mixtures(solution)[0] == pytest.approx(0.5 - free, abs=1e-5)
    assert solution.payoffs_used < 2 * 1771 + 200
    ranges = solution.evaluation.statistic_ranges
    assert ranges["on the first"] == pytest.approx((8, 8), abs=1e-3)
    assert ranges["last one's road"][0] < 1 < ranges["last one's road"][1] < 1.2


def guild(roles):
    """Two smiths see their own cost, and all three players choose an effort. The weather is hidden."""

    def payoffs(states, picks):
        efforts, costs = np.hstack(picks), np.c_[states[:, :2], np.ones(len(states))]
        return efforts * (states[:, 2:] + 3 - costs - 0.9 * efforts.sum(1, keepdims=True) + 0.4 * efforts)

    return nf.BlackBoxGame(
        [nf.Discrete(3)] * 3,
        payoffs,
        lambda rng, n: rng.integers(2, size=(n, 3)),
        lambda states, player: states[:, player : player + 1] * (player < 2),
        roles=roles,
        batched=True,
    )


def test_roles_with_types_and_a_hidden_state_give_an_equilibrium_of_the_whole_game():
    solution = nf.solve(game := guild(["smith", "smith", "master"]))
    states = np.array(list(itertools.product((0, 1), repeat=3)))
    worth = np.zeros((3, 2, 3))
    played = [solution._strategy.probabilities(p, game.observe(states, p).astype(float)) for p in range(3)]
    for picks in itertools.product(range(3), repeat=3):
        paid = game.payoffs(states, [np.full((8, 1), pick) for pick in picks])
        for player in range(3):
            chance = np.prod([played[p][:, picks[p]] for p in range(3) if p != player], axis=0) / 8
            worth[player, :, picks[player]] += np.bincount(
                game.observe(states, player)[:, 0], chance * paid[:, player], 2
            )
    assert solution.evaluation.payoffs == pytest.approx(worth.max(2).sum(1), abs=1e-5)
    assert solution.nashconv < 1e-5
    assert solution.evaluation.payoffs_used < 0.75 * nf.solve(guild(None)).evaluation.payoffs_used


@pytest.mark.parametrize("leads", [(0, 0, 2), (0, 1, 2)])
def test_newton_s_step_solves_the_system_that_finite_differences_give(leads):
    simulator, rng = simulator_for(game := guild(None)), np.random.default_rng(0)
    profiles = Profiles(Strata(simulator, StatePool(simulator, 0, 1024), leads, 8, True), leads, list(game.actions))
    table, chosen = PayoffTable(profiles, simulator, {}), np.arange(profiles.options) != 1
    table.play(table.lacking(lines := profiles.lines(chosen, chosen), 1))
    by_role = ByRole(table.game(lines, chosen))
    logits = by_role.logits(rng.normal(size=chosen.sum()))
    sides, precisions = [rng.normal(size=(own.size, 1)) for own in logits], np.arange(2.0, 2 + len(logits))

    def weights(logits):
        return [np.exp(own) / np.exp(own).sum(1, keepdims=True) for own in logits]

    def residual(logits):
        values = by_role.values(weights(logits))
        return np.concatenate([x - p * v for x, p, v in zip(logits, precisions, values, strict=True)], axis=None)

    steps = by_role.newton(weights(logits), precisions, sides)
    moved = [own + 1e-6 * step.reshape(own.shape) for own, step in zip(logits, steps, strict=True)]
    assert (residual(moved) - residual(logits)) / 1e-6 == pytest.approx(np.concatenate(sides, axis=None), abs=1e-4)


def test_a_search_that_runs_out_of_plays_knows_its_nashconv_and_what_would_be_exact():
    game = games.looked_up(table := zero_sum(60, 0), statistics=lambda _, picks: {"plan": picks[0][:, 0]})
    solution = nf.solve(game, max_payoffs=900)
    assert solution.evaluation.statistics["plan"] == pytest.approx(mixtures(solution)[0] @ np.arange(60))
    assert solution.evaluation.statistic_ranges["plan"] == (-np.inf, np.inf)
    assert solution.payoffs_used <= 900
    assert solution.nashconv == pytest.approx(nashconv(table, solution), abs=1e-6)
    assert 1e-3 < solution.nashconv < 0.25 * solution.evaluation.stake
    needed = int(re.search(r"max_payoffs=([\d,]+)", caveats(solution))[1].replace(",", ""))
    assert needed < 1.1 * 60**2
    assert nashconv(table, nf.solve(game, max_payoffs=needed)) < 1e-5


@slow
def test_a_part_of_a_table_without_noise_is_played_once():
    table, seen = zero_sum(100, 1), []

    def payoffs(_, picks):
        seen.extend(map(tuple, entries := np.hstack(picks).astype(int)))
        return table[tuple(entries.T)]

    nf.solve(nf.BlackBoxGame([nf.Discrete(100)] * 2, payoffs, batched=True), max_payoffs=4000)
    assert len(set(seen)) > 3000
    assert len(seen) - len(set(seen)) < 100


def test_a_price_war_over_a_thousand_prices_does_not_go_down_one_by_one():
    prices = np.stack(np.indices((1000, 1000)), -1) / 1000
    table = (prices - [0.2, 0.3]) * (1 + np.sign(prices[..., ::-1] - prices)) / 2
    solution = nf.solve(games.looked_up(table), max_payoffs=5000)
    assert nashconv(table, solution) < 1e-9
    assert solution.evaluation.complete


def test_a_value_that_breaks_the_order_is_found_if_there_are_plays_to_try_it():
    table, _ = duopoly(200)
    table[171, :, 0] += 0.6
    solution = nf.solve(games.looked_up(table), max_payoffs=2000)
    assert solution.sample(0).item() == 171
    assert nashconv(table, solution) < 1e-9


def test_what_was_assumed_of_untried_values_is_said():
    table, _ = duopoly(1000)
    by_order = nf.solve(games.looked_up(table), max_payoffs=1200)
    assert nashconv(table, by_order) < 1e-9
    assert "order of the values" in caveats(by_order)
    assert not by_order.evaluation.complete
    assert by_order.payoffs_used + int(re.search(r"take (\d+) more", caveats(by_order).replace(",", ""))[1]) > 2000
    table = table[(shuffle := np.random.default_rng(0).permutation(1000))][:, shuffle]
    shuffled = nf.solve(games.looked_up(table), max_payoffs=1200)
    assert holds(shuffled, nashconv(table, shuffled))
    assert "order of the values" not in caveats(shuffled)
    assert "Some actions were not tried" in caveats(shuffled)


def test_noise_that_no_watched_generator_makes_is_found_by_repeats():
    table, rng = duopoly(30)[0], np.random.default_rng(0)
    game = games.looked_up(table)

    def payoffs(_, picks):
        return game.payoffs(None, picks) + 0.01 * rng.normal(size=(len(picks[0]), 2))

    solution = nf.solve(nf.BlackBoxGame(game.actions, payoffs, batched=True), max_payoffs=1000)
    assert "noisy" in caveats(solution)
    assert holds(solution, nashconv(table, solution))


@pytest.mark.parametrize("seeds", [1, pytest.param(30, marks=slow)])
def test_under_noise_the_ranges_of_nashconv_and_of_a_statistic_hold(seeds):
    table, game = noisy_duopoly(41)
    held, sold = [], (2 - 0.2) / 3
    for seed in range(seeds):
        solution = nf.solve(game, max_payoffs=8000, seed=seed)
        low, high = solution.evaluation.statistic_ranges["sold"]
        held.append((holds(solution, nashconv(table, solution)), low <= sold <= high < low + 0.3))
        assert solution.evaluation.high < 0.06 * solution.evaluation.stake
        assert solution.payoffs_used <= 8000
    assert np.mean(held, axis=0).min() >= 0.9


@slow
def test_the_ranges_hold_for_noisy_plans_without_order():
    held = []
    for seed in range(12):
        table, noise = zero_sum(25, seed), np.random.default_rng(seed).normal(size=(25, 25, 2))
        solution = nf.solve(games.looked_up(table, noise), max_payoffs=8000, seed=seed)
        held.append(holds(solution, nashconv(table, solution)))
    assert sum(held) >= 11


@slow
def test_a_jax_game_with_roles_and_noise():
    def payoffs(shock, actions):
        outputs = jnp.concatenate(actions)
        return outputs * (1 + 0.3 * shock - outputs.sum() - jnp.array([0, 0, 0.2]))

    game = nf.Game([nf.Discrete(np.linspace(0, 1, 101))] * 3, payoffs, jax.random.normal, roles=["old", "old", "new"])
    solution = nf.solve(game, max_payoffs=200_000)
    assert [solution.sample(player).item() for player in range(3)] == pytest.approx([0.3, 0.3, 0.1], abs=0.02)
    assert solution.quality == "close"


@pytest.mark.parametrize("game", [games.looked_up(zero_sum(60, 0)), noisy_duopoly(41)[1]], ids=["exact", "noisy"])
def test_a_search_goes_on_from_any_checkpoint_to_the_same_bits(game):
    stage = LeadingStage(game, plan_run(game, Settings(max_payoffs=2000)))
    *earlier, last = stage.checkpoints()
    assert len(earlier) > 2
    for at in earlier[1:]:
        *_, again = stage.checkpoints(type(at).from_bytes(at.to_bytes()))
        assert (again.digest, again.payoffs_used) == (last.digest, last.payoffs_used)


def pairwise(sign):
    """Twelve unlike players. With a sign of 1 the game has a potential, and with -1 best replies go round."""
    stakes = np.random.default_rng(0).normal(size=(12, 12, 6, 6)) * (1 - np.eye(12))[..., None, None]
    stakes += sign * stakes.transpose(1, 0, 3, 2)

    def payoffs(_, picks):
        picks = np.hstack(picks).astype(int)
        return stakes[np.arange(12)[:, None], np.arange(12), picks[:, :, None], picks[:, None]].sum(2)

    return nf.BlackBoxGame([nf.Discrete(6)] * 12, payoffs, batched=True)


def test_many_unlike_players_find_a_pure_equilibrium_in_few_plays():
    solution = nf.solve(game := pairwise(1), max_payoffs=20_000)
    picks = np.array([solution.sample(player).item() for player in range(12)])
    for player in range(12):
        replies = np.where(np.arange(12) == player, np.arange(6)[:, None], picks)
        assert game.payoffs(None, np.hsplit(replies, 12))[:, player].argmax() == picks[player]
    assert solution.payoffs_used < 2000


def test_it_gives_up_early_on_many_unlike_players_who_must_mix():
    plan = plan_run(game := pairwise(-1), Settings(max_payoffs=20_000))
    *_, last = (stage := LeadingStage(game, plan)).checkpoints()
    assert plan.stages[0].may_give_up
    assert (last.round, stage.strategy(last).verdict) == (plan.milestones[0], None)
    assert last.payoffs_used < 5000
    assert not plan_run(game, Settings(max_payoffs=20_000, policy="finite")).stages[0].may_give_up
