"""What a separately trained best response gains in mpe2's simple_push_v3: against a solution, and random play.

The responses share no code with nashflock. They are linear policies, trained by augmented random search (Mania, Guy and
Recht, 2018), once from nothing and once as a correction to the strategy that they replace.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

import nashflock as nf

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from pettingzoo_push import game, make_env

Policy = Callable[[np.ndarray], np.ndarray]
ENV, DIRECTIONS, SEEDS, SPREAD = make_env(), 8, 2, 0.1


def returns(policies: dict[str, Policy], agent: str, seeds: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(seeds))
    for row, seed in enumerate(seeds.tolist()):
        np.random.seed(seed)
        seen, _ = ENV.reset(seed=seed)
        while ENV.agents:
            seen, paid, *_ = ENV.step(
                {own: policies[own](seen[own]).clip(0, 1).astype(np.float32) for own in ENV.agents}
            )
            totals[row] += paid[agent]
    return totals


def response(policies: dict[str, Policy], agent: str, base: Policy, episodes: int, rng: np.random.Generator) -> Policy:
    def with_weights(weights: np.ndarray) -> Policy:
        return lambda seen: base(seen) + weights @ np.append(seen, 1)

    weights, steps = np.zeros((5, ENV.observation_space(agent).shape[0] + 1)), episodes // (2 * DIRECTIONS * SEEDS)
    for step in range(steps):
        directions, seeds = rng.normal(size=(DIRECTIONS, *weights.shape)), rng.integers(2**31, size=(DIRECTIONS, SEEDS))
        sides = [
            [
                returns(policies | {agent: with_weights(weights + side * own)}, agent, its).mean()
                for side in (SPREAD, -SPREAD)
            ]
            for own, its in zip(directions, seeds, strict=True)
        ]
        slopes = -np.diff(sides)[:, 0]
        rate = 0.1 * (1 - step / steps) / (np.linalg.norm(slopes) * DIRECTIONS**0.5 + 1e-9)
        weights = weights + rate * np.tensordot(slopes, directions, 1)
    return with_weights(weights)


def gains(policies: dict[str, Policy], episodes: int) -> dict[str, float]:
    rng, seeds, found = np.random.default_rng(0), np.arange(300), {}
    for agent in policies:
        bases = policies[agent], lambda _: np.full(5, 0.5)
        trained = [response(policies, agent, base, episodes, rng) for base in bases]
        usual, *others = (returns(policies | {agent: own}, agent, seeds).mean() for own in (policies[agent], *trained))
        found[agent] = max(max(others) - usual, 0)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-payoffs", type=int, default=30_000)
    parser.add_argument("--episodes", type=int, default=2400, help="for each response")
    parser.add_argument("--run", help="a run folder to use, in place of solving")
    given = parser.parse_args()
    solution = nf.load(given.run) if given.run else nf.solve(game, max_payoffs=given.max_payoffs)
    print(solution, flush=True)
    agents = ENV.possible_agents
    learned = {
        agent: lambda seen, own=agent: solution.sample(own, seen, seed=np.random.randint(2**31))[0] for agent in agents
    }
    for name, policies in (
        ("the solution", learned),
        ("random play", dict.fromkeys(agents, lambda _: np.random.random(5))),
    ):
        found = gains(policies, given.episodes)
        print(
            f"Against {name}: {sum(found.values()):.2f}",
            {agent: round(float(own), 2) for agent, own in found.items()},
            flush=True,
        )


if __name__ == "__main__":
    import warnings

    warnings.simplefilter("ignore", UserWarning)
    main()
