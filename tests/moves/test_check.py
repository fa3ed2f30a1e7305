"""What the check says of a game with several moves."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.factory import episodes_for
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tolerance
from nashflock_games.running.pace import Pace
from support.move_games import UNIT, stackelberg

PLAIN, TRACED = nf.BlackBoxSequentialGame, nf.SequentialGame
both_kinds = pytest.mark.parametrize("kind", [PLAIN, TRACED], ids=["plain", "jax"])


def problem(kind, play, **fields):
    report = nf.check(kind(2, {"bid": UNIT}, play, **fields))
    assert len(report.problems) == 1, report
    return report.problems[0]


def bids(act, seen=()):
    return [act(player, "bid", seen)[0] for player in (0, 1)]


def says(text, *parts):
    assert all(re.search(part, text) for part in parts), text


@both_kinds
@pytest.mark.parametrize(
    ("play", "parts"),
    [
        (lambda _, act: [act(0, "ask"), 0], ["'ask'", r"\['bid'\]", "Use one of those names"]),
        (lambda _, act: [act(2, "bid"), 0], ["the player 2", "from 0 to 1"]),
        (lambda _, act: [act(-1, "bid"), 0], ["the player -1"]),
        (lambda _, act: [act("bid", 0), 0], [r"act\(player, move, observation\)"]),
        (lambda _, act: [act(0, "bid", [1]), act(0, "bid", [1, 2])], ["observes 1 numbers", "given 2", "pad them"]),
        (lambda _, act: bids(act, ["high"]), ["must be numbers", "high"]),
        (lambda _, act: bids(act, {"cost": 1}), ["must be numbers", "cost"]),
        (lambda _, act: bids(act, None), ["must be numbers", r"\[\] for none"]),
        (lambda _, act: bids(act, [np.nan]), ["observation", "not finite", "Give a number"]),
        (lambda _, act: bids(act, [np.inf]), ["observation", "not finite"]),
        (lambda _, act: [act(0, "bid", [], np.ones(2, bool)), 0], ["`active` must be one truth value"]),
        (lambda _, act: [*bids(act), 0], ["one number per player", r"\(2,\)"]),
        (lambda _, act: bids(act)[0], ["one number per player"]),
        (lambda _, act: bids(act) and None, ["one number per player"]),
        (lambda _, act: dict(enumerate(bids(act))), ["one number per player"]),
        (lambda _, act: (bids(act), {"bids": np.ones(2)}), ["`play`", "number"]),
        (lambda _, act: [bids(act)[0] * np.nan, 0], ["finite", r"act\(0, 'bid'"]),
        (lambda _, act: [0.0, 0.0], ["must call `act`"]),
        (lambda _, act: bids(act)[2], ["IndexError", "test_check.py"]),
        (lambda act: bids(act), ["TypeError"]),
    ],
)
def test_a_misuse_is_named_with_its_remedy(kind, play, parts):
    says(problem(kind, play), *parts)


def test_a_game_that_catches_everything_cannot_hide_a_misuse():
    def play(_, act):
        try:
            return [act(0, "ask"), 0]
        except Exception:
            return [0, 0]

    says(problem(PLAIN, play), "'ask'")


def test_an_observation_that_changes_size_between_episodes_is_refused():
    says(problem(PLAIN, lambda rng, act: bids(act, np.ones(rng.integers(1, 9)))), "observations of one size")


def test_statistics_must_come_with_every_episode_however_those_are_shared_out():
    game = PLAIN(2, {"bid": UNIT}, lambda rng, act: (bids(act), {"sold": 1}) if rng.random() < 0.5 else bids(act))
    for pace in (Pace(seconds_per_play=1e-9), Pace(seconds_per_play=1.0)):
        with Executor(game, Tolerance(), pace) as executor, pytest.raises(nf.InputError, match="same names"):
            episodes_for(executor.game).run({}, np.array([0, 2]))


def test_a_traced_player_is_refused():
    says(problem(TRACED, lambda key, act: [act(jax.random.randint(key, (), 0, 2), "bid"), 0]), "Python loop", "active")


@pytest.mark.parametrize(
    "play", [lambda _, act: [1.0, 0.0] if bids(act)[0] > 0.5 else [0.0, 1.0], lambda _, act: np.array(bids(act))]
)
def test_a_game_that_jax_cannot_trace_is_sent_to_the_black_box_with_several_moves(play):
    says(problem(TRACED, play), "BlackBoxSequentialGame")


def test_act_is_refused_in_the_condition_of_a_loop():
    def play(_, act):
        return [jax.lax.while_loop(lambda n: act(0, "bid")[0] > n, lambda n: n + 0.5, 0.0), 0]

    says(problem(TRACED, play), "condition of a while_loop", "body")


def test_an_episode_must_repeat_from_its_seed():
    own, count = np.random.default_rng(0), itertools.count()
    says(
        problem(PLAIN, lambda _, act: own.random(2) + bids(act)), "does not repeat", "paid", "draw only from its `rng`"
    )
    says(
        problem(PLAIN, lambda _, act: bids(act, [next(count)])), "saw something else at the move 'bid'", "keep nothing"
    )


def test_an_endless_episode_is_ended():
    def plain(_, act):
        while True:
            bids(act)

    def traced(_, act):
        return [jax.lax.while_loop(lambda total: total >= 0, lambda total: total + bids(act)[0], 0.0), 0]

    for kind, play in ((PLAIN, plain), (TRACED, traced)):
        says(problem(kind, play, max_moves=50), "more than max_moves=50", "raise max_moves")


@both_kinds
def test_an_episode_may_make_exactly_max_moves(kind):
    assert nf.check(kind(2, {"bid": UNIT}, lambda _, act: bids(act), max_moves=2)).ok
    says(problem(kind, lambda _, act: bids(act), max_moves=1), "max_moves=1")


def contest(kind, edge):
    def play(chance, act):
        values = chance.random(2) if kind is PLAIN else jax.random.uniform(chance, (2,))
        first, second = (act(player, "bid", [values[player]])[0] for player in (0, 1))
        return [values[0] * first - first * second + edge, values[1] * second - first * second]

    return play


@both_kinds
@pytest.mark.parametrize("claim", [{"symmetric": True}, {"roles": ["firm", "firm"]}])
def test_a_claim_of_symmetry_is_tested(kind, claim):
    assert any(
        "Nothing contradicts" in own for own in nf.check(kind(2, {"bid": UNIT}, contest(kind, 0), **claim)).passed
    )
    says(problem(kind, contest(kind, 2), **claim), "players 0 and 1 share their strategies", "different roles")


def test_a_leader_and_a_follower_are_not_symmetric():
    def play(_, act):
        led = act(0, "lead")[0]
        followed = act(1, "follow", [led])[0]
        return (1 - led - followed) * np.array([led, followed])

    assert not nf.check(PLAIN(2, {"lead": UNIT, "follow": UNIT}, play, symmetric=True)).ok


def test_players_who_share_a_strategy_must_observe_as_much():
    says(problem(PLAIN, lambda _, act: [act(0, "bid"), act(1, "bid", [1])], symmetric=True), "observe 0 and 1 numbers")


def test_a_failure_at_a_corner_is_found():
    says(problem(PLAIN, lambda _, act: [[0, 1][int(2 * bid)] for bid in bids(act)]), "IndexError", "at a corner")


def test_names_and_a_known_equilibrium_must_fit():
    says(problem(PLAIN, lambda _, act: bids(act, [1]), observation_names=["a", "b"]), "the move 'bid' 2 names")
    says(problem(PLAIN, lambda _, act: bids(act), equilibrium=lambda *_: [0.5]), "equilibrium", "shape")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"players": 0}, "`players` must be a count"),
        ({"players": [UNIT, UNIT]}, "`players` must be a count"),
        ({"moves": [UNIT]}, "`moves` must give each kind of decision a name"),
        ({"moves": {}}, "`moves` must"),
        ({"moves": {0: UNIT}}, "`moves`"),
        ({"moves": {"": UNIT}}, "`moves`"),
        ({"play": None}, "`play` must be a function"),
        ({"max_moves": 0}, "`max_moves` must be a count"),
        ({"roles": [0]}, "roles"),
        ({"action_names": {"ask": "price"}}, "names the move 'ask'"),
        ({"action_names": "move"}, "tables have such a column"),
        ({"player_names": ["one"]}, "1 names for 2 players"),
    ],
)
def test_a_description_that_cannot_be_right_is_refused_at_once(fields, cause):
    with pytest.raises(nf.InputError, match=cause):
        PLAIN(**{"players": 2, "moves": {"bid": UNIT}, "play": print} | fields)


def test_a_sound_game_passes_and_its_moves_are_listed():
    report = nf.check(stackelberg())
    assert (report.ok, report.warnings, report.observation_sizes) == (True, [], [1, 2])
    says(str(report), r"'follow' in Box.* by \[1\], who see 2 numbers")


def test_a_solve_refuses_what_the_check_does():
    with pytest.raises(nf.InputError, match="cannot be solved as it is"):
        nf.solve(TRACED(2, {"bid": UNIT}, lambda _, act: jnp.zeros(2)))
