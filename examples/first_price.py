"""A first-price auction in plain Python. It declares neither symmetry nor a conditional sampler."""

import nashflock as nf


def payoffs(values, actions):
    bids = [float(action[0]) for action in actions]
    highest = max(bids)
    winners = bids.count(highest)
    return [(value - bid) / winners if bid == highest else 0.0 for value, bid in zip(values, bids, strict=True)]


game = nf.BlackBoxGame(
    actions=[nf.Box(0, 1), nf.Box(0, 1)],
    payoffs=payoffs,
    sample_state=lambda rng: [rng.random(), rng.random()],
    observe=lambda values, player: [values[player]],
    name="First-price auction",
)

if __name__ == "__main__":
    solution = nf.solve(game, seed=0)
    print(f"NashConv {solution.nashconv:.4f}")
    print("Bids at values 0.4 and 0.8, where theory says half:", solution.sample(0, [[0.4], [0.8]], seed=0).ravel())
