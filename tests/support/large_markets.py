"""Black boxes with many players, many numbers or fines, each with a NashConv that needs no evaluator."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import nashflock as nf


def pure_actions(solution):
    return [solution.sample(player, seed=0)[0].astype(float) for player in range(solution.players)]


def assert_honest(found, truth, slack=0.0):
    assert found.low - slack <= truth <= found.high + slack, f"{found}, but it is {truth}"
    assert found.quality != "close" or truth <= 0.01 * found.stake


def assert_every_review_is_honest(solution, nashconv, slack=0.0):
    """A run that is stopped shows one of these."""
    rng = np.random.default_rng(0)
    for review in solution._record.reviews:
        strategy = solution._record.strategy(review.round)
        truth = nashconv(lambda player, seen, strategy=strategy: strategy(player, seen, rng).astype(float))
        assert_honest(review.evaluation, truth, slack)
    assert not [caveat for caveat in solution.evaluation.caveats if "failed" in caveat]


def assert_shown_gains_are_real(sample, found, market):
    for player, own in enumerate(found.players):
        shown, truth = own.deviation, market.gain(sample, player, own.deviation.action)
        assert shown.gain == pytest.approx(max(truth, 0), abs=3.5 * own.deviation_error + 1), (
            shown,
            own.deviation_error,
            truth,
        )
        assert own.responses == (shown,)


def nashconv_by_climbing(payoffs, spaces, sample, method="L-BFGS-B", starts=1, draws=64):
    """For players who observe nothing, and whose `payoffs` of all numbers side by side have one peak."""
    played, total = [sample(player, np.zeros((draws, 0))) for player in range(len(spaces))], 0.0
    played = [own[:1] for own in played] if not np.ptp(np.hstack(played), axis=0).any() else played
    for player, space in enumerate(spaces):

        def loss(action, player=player):
            own = np.broadcast_to(action, played[player].shape)
            return -payoffs(np.hstack([*played[:player], own, *played[player + 1 :]]))[:, player].mean()

        others = np.random.default_rng(0).uniform(space.lower, space.upper.clip(max=1000), (starts, space.size))
        bounds = list(zip(space.lower, space.upper, strict=True))
        climbs = [
            minimize(loss, start, method=method, bounds=bounds, tol=1e-10) for start in (played[player][0], *others)
        ]
        total += loss(played[player]) - min(climb.fun for climb in climbs)
    return total


def without_chance(spaces, payoffs):
    return nf.BlackBoxGame(spaces, lambda _, actions: payoffs(np.hstack(actions)), batched=True)


class SharedCaps:
    """Three players with two numbers each. All are fined for breaking six caps, and for a total other than 1."""

    spaces = (nf.Box(-1, 1, shape=(2,)),) * 3

    def __init__(self, rate=100.0, rate_on_total=100.0):
        rng = np.random.default_rng(3)
        roots, self._slopes = rng.normal(size=(3, 6, 6)), rng.normal(0, 10, (3, 6))
        self._curvatures, uses = np.einsum("pik,pjk->pij", roots, roots), rng.normal(0, 0.5, (3, 6))
        self._uses, self._caps, self._rates = np.r_[uses, -uses], rng.random(6), (rate, rate_on_total)
        self.game = without_chance(self.spaces, self.payoffs)

    def payoffs(self, x):
        breaches = np.c_[(x @ self._uses.T - self._caps).clip(0).sum(1), abs(x.sum(1) - 1)]
        costs = np.einsum("ni,pij,nj->np", x, self._curvatures, x) / 2 + x @ self._slopes.T
        return -costs - (breaches @ self._rates)[:, None]

    def nashconv(self, sample):
        return nashconv_by_climbing(self.payoffs, self.spaces, sample, "Nelder-Mead", starts=12)


def isoelastic_profits(outputs):
    price = 200 / outputs.sum(1, keepdims=True) ** 0.8
    return outputs * (price - np.linspace(1, 1.3, 4) - outputs / 500)


isoelastic = without_chance([nf.Box(1, np.inf)] * 4, isoelastic_profits)


def isoelastic_nashconv(sample):
    return nashconv_by_climbing(isoelastic_profits, isoelastic.actions, sample)


class Routes:
    """Airlines choose seats on each of several routes, and pay more for each seat as their fleets grow."""

    def __init__(self, firms, routes):
        rng = np.random.default_rng(1)
        self._fares, self._costs = rng.uniform(8, 12, routes), rng.uniform(1, 3, (firms, routes))
        self.game = without_chance([nf.Box(0, 10, shape=(routes,))] * firms, self.payoffs)

    def payoffs(self, seats):
        seats = seats.reshape(len(seats), *self._costs.shape)
        margins = self._fares * np.exp(-seats.sum(1) / 8)[:, None] - self._costs
        return np.einsum("nfr,nfr->nf", margins, seats) - seats.sum(2) ** 2 / 20

    def nashconv(self, sample):
        return nashconv_by_climbing(self.payoffs, self.game.actions, sample)


class NoisyShops:
    """Logit demand for each firm's goods. A play counts one day's customers, from a state that is only a seed."""

    def __init__(self, firms, goods, customers=2000):
        rng, self._shape, self._customers = np.random.default_rng(0), (firms, goods), customers
        self._costs, self._appeal = rng.uniform(1, 3, firms * goods), rng.normal(-1.5, 0.7, firms * goods)
        spaces = [nf.Box(costs, costs + 5) for costs in self._costs.reshape(self._shape)]
        self.game = nf.BlackBoxGame(spaces, self._days, lambda rng, n: rng.integers(2**31, size=n), batched=True)

    def _shares(self, prices):
        weights = np.exp(self._appeal - 1.4 * (prices - self._costs))
        return weights / (1 + weights.sum(1, keepdims=True))

    def _profits(self, prices, shares):
        return ((prices - self._costs) * shares).reshape(-1, *self._shape).sum(2)

    def _days(self, seeds, actions):
        prices = np.hstack(actions)
        days = zip(seeds, self._shares(prices), strict=True)
        sold = [np.random.default_rng(seed).multinomial(self._customers, [*shares, 0])[:-1] for seed, shares in days]
        return self._profits(prices, np.array(sold) / self._customers)

    def nashconv(self, sample):
        return nashconv_by_climbing(lambda x: self._profits(x, self._shares(x)), self.game.actions, sample)


class Slots:
    """Unlike advertisers pay their bids for three slots, if they meet the reserve. Their values are lognormal."""

    _CLICKS = np.array([1, 0.6, 0.3])

    def __init__(self, bidders=8, reserve=1.0):
        self._medians = np.array([2, 1.7, 1.5, 1.2, 1.1, 1, 0.8, 0.7])[:bidders]
        self._spreads, self._reserve = np.array([0.3, 0.5, 0.4, 0.6, 0.3, 0.5, 0.7, 0.4])[:bidders], reserve
        self.game = nf.BlackBoxGame(
            [nf.Box(0, 10)] * bidders,
            lambda values, actions: self._clicks(np.hstack(actions)) * (values - np.hstack(actions)),
            lambda rng, n: self._medians * np.exp(self._spreads * rng.normal(size=(n, bidders))),
            lambda values, player: values[:, [player]],
            batched=True,
        )

    def _clicks(self, bids):
        places = np.argsort(np.argsort(-bids, axis=1, kind="stable"), axis=1)
        return np.append(self._CLICKS, 0)[places.clip(max=3)] * (bids >= self._reserve)

    def nashconv(self, sample, n=4096):
        rng, scores = np.random.default_rng(0), norm.ppf((np.arange(n) + 0.5) / n)
        values = self._medians * np.exp(
            self._spreads * rng.permuted(np.tile(scores, (len(self._medians), 1)), axis=1).T
        )
        bids = np.hstack([sample(player, own[:, None]) for player, own in enumerate(values.T)])
        tries, total = np.append(0, np.linspace(self._reserve, 6, 251)), 0.0
        for player, own in enumerate(values.T):
            mine = np.arange(len(self._medians)) == player
            clicks = np.array([self._clicks(np.where(mine, bid, bids))[:, player].mean() for bid in tries])
            earned = self._clicks(bids)[:, player] * (own - bids[:, player])
            total += ((own[:, None] - tries) * clicks).max(1).mean() - earned.mean()
        return total


def _all_pay(_, actions):
    bids = np.hstack(actions)
    highest = bids == bids.max(1, keepdims=True)
    return 100 * highest / highest.sum(1, keepdims=True) - bids


five_lobbyists = nf.BlackBoxGame([nf.Box(0, 100)] * 5, _all_pay, symmetric=True, batched=True)


class PowerPool:
    """Three generators offer three blocks each, at no less than cost. All get the price of the last one needed."""

    _COSTS, _SIZES = np.array([15.0, 22, 30, 20, 28, 38, 35, 45, 60]), np.array([60.0, 50, 40, 50, 40, 40, 40, 30, 30])

    def __init__(self):
        spaces = [nf.Box(costs, 100) for costs in self._COSTS.reshape(3, 3)]
        self.game = nf.BlackBoxGame(spaces, self.payoffs, self.loads, batched=True)

    @staticmethod
    def loads(rng, n):
        return rng.uniform(120, 260, (n, 1))

    def payoffs(self, loads, actions):
        offers = np.hstack(actions) + 1e-7 * np.arange(9)
        sold = (loads - (offers[:, None] < offers[..., None]) @ self._SIZES).clip(0, self._SIZES)
        price = np.where(sold > 0, offers, 0).max(1, keepdims=True)
        return (sold * (price - self._COSTS)).reshape(-1, 3, 3).sum(2)

    def gain(self, sample, player, offer, n=200_000):
        loads, played = self.loads(np.random.default_rng(0), n), [sample(p, np.zeros((n, 0))) for p in range(3)]
        deviating = [np.tile(offer, (n, 1)) if p == player else own for p, own in enumerate(played)]
        return (self.payoffs(loads, deviating) - self.payoffs(loads, played))[:, player].mean()
