"""Games with discrete actions, in JAX and in plain Python."""

import jax
import jax.numpy as jnp
import numpy as np

import nashflock as nf

ENTRY = nf.Product(enter=nf.Discrete(2), price=nf.Box(0, 1))


def from_table(table, plain=True, **fields):
    """`table` has an axis for each player's action, and last one for the player who is paid."""
    kind, table = (nf.BlackBoxGame, table) if plain else (nf.Game, jnp.asarray(table))
    spaces = [nf.Discrete(count) for count in table.shape[:-1]]
    return kind(spaces, lambda _, actions: table[tuple(own[0].astype(int) for own in actions)], **fields)


def looked_up(table, noise=None, **fields):
    """The same as a batched black box. Its state is a standard normal shock, by which the `noise` is multiplied."""

    def payoffs(shocks, actions):
        entries = tuple(own[:, 0].astype(int) for own in actions)
        return table[entries] + (0 if noise is None else noise[entries] * shocks[:, None])

    deal = None if noise is None else lambda rng, n: rng.normal(size=n)
    return nf.BlackBoxGame([nf.Discrete(count) for count in table.shape[:-1]], payoffs, deal, batched=True, **fields)


def poker(plain: bool = True):
    """Each of two antes 1 and gets one of three cards. The first checks or bets 1, and the second folds or calls."""
    xp = np if plain else jnp

    def payoffs(cards, actions):
        showdown = xp.sign(cards[0] - cards[1])
        return xp.where(actions[0][0] > 0, xp.where(actions[1][0] > 0, 2 * showdown, 1), showdown) * xp.array([1, -1])

    return (nf.BlackBoxGame if plain else nf.Game)(
        [nf.Discrete(2)] * 2,
        payoffs,
        (lambda rng: rng.permutation(3)[:2]) if plain else lambda key: jax.random.permutation(key, 3)[:2],
        lambda cards, player: cards[player],
        statistics=lambda cards, actions: {"bluffs": xp.where(actions[0][0] > 0, cards[0] == 0, xp.nan)},
        player_names=["opener", "caller"],
        action_names=[["bet"], ["call"]],
        observation_names="card",
    )


def entry(plain: bool = True):
    """Entering costs 0.2, and the cheaper entrant sells one unit."""
    xp = np if plain else jnp

    def payoffs(_, actions):
        enters, prices = xp.stack(actions).T
        sells = 1 - enters[::-1] * (1 + xp.sign(prices - prices[::-1])) / 2
        return enters * (prices * sells - 0.2)

    return (nf.BlackBoxGame if plain else nf.Game)([ENTRY] * 2, payoffs, symmetric=True)


def entry_nashconv(solution):
    enters, prices = solution.sample(0, n=2**20, seed=0).T
    offered = np.sort(prices[enters > 0])

    def profit(price):
        return price * (1 - np.searchsorted(offered, price) / len(prices)) - 0.2

    return 2 * (max(profit(np.linspace(0, 1, 2001)).max(), 0) - (enters * profit(prices)).mean())


def costly_entry():
    """An entrant earns 1 alone and 0.2 beside a rival, less a private cost. It enters below a cost of 5/9."""

    def payoffs(costs, actions):
        enters = jnp.concatenate(actions)
        return enters * (1 - 0.8 * enters[::-1] - costs)

    deal, observe = lambda key: jax.random.uniform(key, (2,)), lambda costs, player: costs[player]
    return nf.Game([nf.Discrete(2)] * 2, payoffs, deal, observe, symmetric=True)
