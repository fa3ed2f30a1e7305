"""Holds the evaluator against strategies whose NashConv is known, and prints the tables of docs/evaluation.md."""

import dataclasses
import time

import numpy as np

import nashflock as nf
from nashflock_solver.evaluation.evaluator import Evaluator

WITH_EQUILIBRIUM = (
    "visibility",
    "blotto",
    "chopstick",
    "auction-private-values",
    "auction-affiliated-values",
    "auction-common-values",
    "auction-complete-information",
    "auction-asymmetric-information",
)
SEEDS = 100


def bidding(share):
    """A first-price strategy for two bidders with uniform values, and its NashConv."""
    return (lambda player, values, rng: share * values), 2 * (1 / (12 * share) - (1 - share) / 3)


def plain_first_price():
    def payoffs(values, actions):
        bids = np.concatenate(actions, axis=1)
        return (np.sign(bids - bids[:, ::-1]) + 1) / 2 * (values - bids)

    return nf.BlackBoxGame(
        actions=[nf.Box(0, 1)] * 2,
        payoffs=payoffs,
        sample_state=lambda rng, n: rng.random((n, 2)),
        observe=lambda values, player: values[:, player : player + 1],
        batched=True,
    )


def at_equilibria():
    print("| game | search | its high end | paper | CPU seconds of the search |\n| --- | --- | --- | --- | --- |")
    for name in WITH_EQUILIBRIUM:
        game = nf.load_game(name)
        evaluator = Evaluator(game)
        evaluator.evaluate(game.equilibrium, shared=True, max_payoffs=10**6)
        start = time.process_time()
        found = evaluator.evaluate(game.equilibrium, shared=True)
        seconds = time.process_time() - start
        paper = evaluator.evaluate(game.equilibrium, shared=True, method="paper")
        print(f"| `{name}` | {found.nashconv:.5f} | {found.high:.5f} | {paper.nashconv:.4f} | {seconds:.1f} |")


def over_seeds():
    auction = nf.load_game("auction-private-values")
    cases = (
        ("JAX", auction, 2_000_000),
        ("JAX, no conditional sampler", dataclasses.replace(auction, sample_state_given=None), 2_000_000),
        ("black box, no conditional sampler", plain_first_price(), 100_000),
        ("black box, no conditional sampler", plain_first_price(), 1000),
    )
    print("\n| game | payoffs | true NashConv | mean reading | mean range | ranges that hold the truth |")
    print("| --- " * 6 + "|")
    for label, game, payoffs in cases:
        evaluator = Evaluator(game)
        for sampler, truth in (bidding(1), bidding(0.55)):
            found = [evaluator.evaluate(sampler, seed=s, max_payoffs=payoffs, shared=True) for s in range(SEEDS)]
            low, mean, high = np.mean([(one.low, one.nashconv, one.high) for one in found], axis=0)
            held = sum(one.low <= truth <= one.high for one in found)
            figures = f"{truth:.4f} | {mean:.4f} | {low:.4f} to {high:.4f} | {held} of {SEEDS}"
            print(f"| {label} | {payoffs:,} | {figures} |")


if __name__ == "__main__":
    at_equilibria()
    over_seeds()
