import dataclasses
import math
import random
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.checking.checker import check
from nashflock_games.loading import catalog
from nashflock_games.loading.load import load_game

TWO = [nf.Box(0, 1)] * 2


def first_price(values, actions):
    bids = np.concatenate(actions)
    return (bids == bids.max()) / (bids == bids.max()).sum() * (values - bids)


def auction(**changes):
    fields = {"payoffs": first_price, "sample_state": lambda rng: rng.random(2), "observe": lambda state, i: state[i]}
    return nf.BlackBoxGame(TWO, **fields | changes)


def spends_its_state(values, actions):
    values -= 0.1
    return values


def assigns(state, actions):
    payoffs = jnp.zeros(2)
    payoffs[0] = actions[0][0]
    return payoffs


def fills_numpy(state, actions):
    payoffs = np.zeros(2)
    payoffs[0] = actions[0][0]
    return payoffs


def joined(state, actions):
    return jnp.concatenate(actions)


def alike_budgets():
    return dataclasses.replace(load_game("blotto-random-budgets")[0], symmetric=True)


BROKEN = {
    "too few payoffs": (lambda: nf.Game(TWO, lambda s, a: a[0]), ["one number per player", "shape (1,)"]),
    "no return": (lambda: nf.Game(TWO, lambda s, a: None), ["one number per player", "None"]),
    "branch": (lambda: nf.Game(TWO, lambda s, a: [1, 0] if a[0] > a[1] else [0, 1]), ["branches", "BlackBoxGame"]),
    "numpy": (lambda: nf.Game(TWO, lambda s, a: np.concatenate(a)), ["NumPy", "BlackBoxGame", "test_checker.py"]),
    "math": (lambda: nf.Game(TWO, lambda s, a: [math.sqrt(a[0][0]), 0]), ["plain number", "BlackBoxGame"]),
    "assignment": (lambda: nf.Game(TWO, assigns), ["assigns into an array", "BlackBoxGame"]),
    "numpy buffer": (lambda: nf.Game(TWO, fills_numpy), ["cannot trace", "BlackBoxGame"]),
    "generator": (lambda: nf.Game(TWO, joined, lambda rng: rng.random(2)), ["NumPy generator", "BlackBoxGame"]),
    "program": (lambda: nf.Game(TWO, nf.Program(["true"])), ["external program", "BlackBoxGame"]),
    "text as state": (lambda: nf.Game(TWO, joined, lambda key: "calm"), ["`sample_state` must return arrays"]),
    "frozen noise": (lambda: nf.Game(TWO, lambda s, a: joined(s, a) + random.random()), ["not repeatable"]),
    "NaN around a corner": (
        lambda: nf.Game(TWO, lambda s, a: jnp.sqrt(joined(s, a).sum() - 0.01) * joined(s, a)),
        ["nan", "corner", "[[0.0], [0.0]]"],
    ),
    "plain, wrong length": (lambda: auction(payoffs=lambda s, a: [0, 0, 0]), ["one number per player", "[0, 0, 0]"]),
    "plain, text": (lambda: auction(payoffs=lambda s, a: ["1", "2"]), ["one number per player"]),
    "plain, no return": (lambda: auction(payoffs=lambda s, a: None), ["one number per player", "None"]),
    "exit": (lambda: auction(payoffs=lambda s, a: sys.exit(3)), ["SystemExit: 3", "The play"]),
    "changed state": (lambda: auction(payoffs=spends_its_state), ["not repeatable", "change the state"]),
    "ragged view": (lambda: auction(observe=lambda s, i: s[: 1 + (s[0] > 0.6)]), ["`observe`"]),
    "NaN view": (lambda: auction(observe=lambda s, i: math.nan), ["`observe`", "not finite"]),
    "statistics": (lambda: auction(statistics=lambda s, a: [1]), ["`statistics` must return a dict"]),
    "equilibrium": (lambda: auction(equilibrium=lambda i, o, rng: 0.5), ["`equilibrium` must return"]),
    "batch, transposed": (
        lambda: nf.BlackBoxGame(TWO, lambda s, a: np.hstack(a).T, batched=True),
        ["one row per play", "shape (2, 3)"],
    ),
    "batch, one state": (
        lambda: nf.BlackBoxGame(TWO, lambda s, a: np.hstack(a), lambda rng, n: rng.random(2), batched=True),
        ["first axis has length n"],
    ),
    "ties favour one": (
        lambda: nf.BlackBoxGame(TWO, lambda s, a: [a[0] + 0.2 > a[1], a[0] + 0.2 <= a[1]], symmetric=True),
        ["not symmetric", "pays player 0"],
    ),
    "unlike values": (
        lambda: auction(sample_state=lambda rng: rng.random(2) * [1, 2], symmetric=True),
        ["not symmetric", "differently distributed"],
    ),
    "unlike payoffs": (
        lambda: auction(payoffs=lambda s, a: first_price(s, a) + np.array([0, 0.5]), symmetric=True),
        ["not symmetric", "Remove symmetric=True"],
    ),
    "one view for both players": (alike_budgets, ["not symmetric", "its own seat"]),
    "sampler forgets": (lambda: auction(sample_state_given=lambda rng, i, o: rng.random(2)), ["with `observe`"]),
    "sampler copies": (lambda: auction(sample_state_given=lambda rng, i, o: np.tile(o, 2)), ["with `sample_state`"]),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_game_is_explained(fault):
    make, words = BROKEN[fault]
    with pytest.raises(nf.InputError) as caught:
        check(make()).raise_if_broken()
    for word in words:
        assert word in str(caught.value)


@pytest.mark.parametrize("name", catalog.BUILT_IN)
def test_every_built_in_game_passes(name):
    report = check(load_game(name)[0])
    assert (report.problems, report.warnings) == ([], [])


def test_symmetry_around_a_circle_is_symmetry():
    def against_the_next(state, actions):
        return [(actions[i] - actions[(i + 1) % 3] ** 2).item() for i in range(3)]

    assert check(nf.BlackBoxGame([nf.Box(0, 1)] * 3, against_the_next, symmetric=True)).ok


def test_a_sampler_that_ignores_its_key_is_warned_of():
    game = nf.Game(TWO, joined, lambda key: jax.numpy.ones(2), lambda state, player: state[player])
    report = check(game)
    assert report.ok
    assert "never vary" in str(report)


@pytest.mark.parametrize(("symmetric", "cap", "most"), [(False, None, 17), (True, None, 273), (True, 40, 40)])
def test_a_black_box_is_played_sparingly_and_every_play_is_counted(symmetric, cap, most):
    plays = []
    game = auction(payoffs=lambda s, a: plays.append(1) or first_price(s, a), symmetric=symmetric)
    report = check(game, max_payoffs=cap)
    assert report.ok
    assert report.payoffs_used == len(plays) <= most
    assert ("taken on trust" in str(report)) == (cap is not None)
