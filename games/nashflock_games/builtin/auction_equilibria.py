"""The known equilibria of the one-item auctions, or None for options under which none is known."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from nashflock_games.builtin.distributions import Distribution, Power
from nashflock_games.builtin.options import AuctionOptions
from nashflock_games.game import Equilibrium

Curve = Callable[[np.ndarray], np.ndarray]

_GRID = np.linspace(0, 1, 4097) ** 2


def _pure(bid: Curve) -> Equilibrium:
    return lambda player, observations, rng: bid(np.asarray(observations, float))


def _first_price(low: float, high: float, worth: Curve, log_growth: Callable[[np.ndarray], np.ndarray]) -> Curve:
    """Solves b' = (worth - b) h from b(low) = low, the equation of Milgrom and Weber (1982).

    h is the rate at which the chance of winning grows, and `log_growth(grid)` is its integral over each step.
    """

    @cache
    def table() -> tuple[np.ndarray, np.ndarray]:
        grid, bids = low + (high - low) * _GRID, [low]
        with np.errstate(divide="ignore", invalid="ignore"):
            kept = np.nan_to_num(np.exp(-log_growth(grid)))
        for keep, target in zip(kept.tolist(), worth(_midpoints(grid)).tolist(), strict=True):
            bids.append(target + keep * (bids[-1] - target))
        return grid, np.array(bids)

    return lambda seen: np.where(seen < low, seen, np.interp(seen, *table()))


def _midpoints(grid: np.ndarray) -> np.ndarray:
    return (grid[1:] + grid[:-1]) / 2


def _is_uniform(distribution: Distribution) -> bool:
    return isinstance(distribution, Power) and distribution.exponent == 1


def _is_plain(options: AuctionOptions) -> bool:
    return options.reserve == 0 and not any(options.risk_aversion)


def private_values(options: AuctionOptions, distributions: Sequence[Distribution]) -> Equilibrium | None:
    """Under winner-pay rules a bidder whose value is below the reserve bids that value; any losing bid would do."""
    if options.price == 2:
        return _pure(lambda value: value)
    if len(set(distributions)) > 1:
        return _two_uniform_ranges(options, distributions)
    n, values = options.players, distributions[0]
    if _is_uniform(values) and _is_plain(options) and not options.all_pay:
        return _pure(lambda value: values.low + (n - 1) / (n + 1 - options.price) * (value - values.low))
    if options.price > 2 or len(set(options.risk_aversion)) > 1 or options.reserve >= values.high:
        return None
    entry = max(values.low, options.reserve)
    if options.all_pay:
        # A bidder enters only if its expected prize covers the reserve, which it pays even if it loses.
        grid = np.linspace(values.low, values.high, len(_GRID))
        entry = float(np.interp(options.reserve, grid * values.cdf(grid) ** (n - 1), grid))
    power = (n - 1) / (1 - options.risk_aversion[0])
    bid = _first_price(entry, values.high, lambda value: value, lambda grid: power * np.diff(np.log(values.cdf(grid))))
    if not options.all_pay:
        return _pure(bid)
    if any(options.risk_aversion):
        return None
    # By revenue equivalence an all-pay bid is the first-price bid times the chance of winning.
    return _pure(lambda value: np.where(value < entry, 0, bid(value) * values.cdf(value) ** (n - 1)))


def _two_uniform_ranges(options: AuctionOptions, distributions: Sequence[Distribution]) -> Equilibrium | None:
    """Griesmer, Levitan and Shubik (1967)."""
    low = distributions[0].low
    first_price = options.players == 2 and not options.all_pay and _is_plain(options)
    if not first_price or not all(_is_uniform(values) and values.low == low for values in distributions):
        return None

    def bid(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        bend = (distributions[player].high - low) ** -2 - (distributions[1 - player].high - low) ** -2
        above = np.asarray(observations, float) - low
        return low + above / (1 + np.sqrt(np.maximum(1 - bend * above**2, 0)))

    return bid


def _interdependent(options: AuctionOptions, top: float, tie_value: Curve, hazard: Curve) -> Equilibrium | None:
    """`tie_value` is the expected value given that the highest rival signal equals one's own."""
    if options.all_pay or options.price > 2 or not _is_plain(options):
        return None
    if options.price == 2:
        return _pure(tie_value)
    return _pure(_first_price(0, top, tie_value, lambda grid: hazard(_midpoints(grid)) * np.diff(grid)))


def _power_integral(low: np.ndarray, high: np.ndarray | float, power: int) -> np.ndarray:
    return np.log(high / low) if power == -1 else (high ** (power + 1) - low ** (power + 1)) / (power + 1)


def common_values(options: AuctionOptions) -> Equilibrium | None:
    """Three bidders at the second price bid 2o/(1+o). The paper's o/(2+o/2) is a misprint."""
    n = options.players

    def tie_value(signal: np.ndarray) -> np.ndarray:
        # The ratio of signal to value has a density in proportion to r^(n-2) on [signal, 1].
        signal = np.clip(signal, 1e-12, 1 - 1e-7)
        return signal * _power_integral(signal, 1, n - 3) / _power_integral(signal, 1, n - 2)

    return _interdependent(options, 1, tie_value, lambda signal: (n - 1) / signal)


def affiliated_values(options: AuctionOptions) -> Equilibrium | None:
    """Two bidders bid 2o/3 at the first price and o at the second."""
    n = options.players

    def own_term(signal: np.ndarray) -> np.ndarray:
        # Given a tie, the bidder's own term has a density in proportion to s^(n-2) on the range the signal allows.
        high = np.clip(signal, 1e-12, 1)
        ratio = np.clip(signal - 1, 0, 1 - 1e-7)
        return high * _power_integral(ratio, 1, n - 1) / _power_integral(ratio, 1, n - 2)

    return _interdependent(
        options,
        2,
        lambda signal: signal - own_term(signal) * (n - 2) / (2 * n),
        lambda signal: (n - 1) / own_term(signal),
    )


def complete_information(options: AuctionOptions) -> Equilibrium | None:
    """All-pay bids follow F(b) = (b/v)^(1/(n-1)), which is uniform for two bidders alone."""
    if not options.all_pay:
        return _pure(lambda value: value)
    if any(options.risk_aversion):
        return None

    def bid(player: int, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        bids = values * rng.random(values.shape) ** (options.players - 1)
        return np.where(bids < options.reserve, 0, bids)

    return bid


def asymmetric_information(options: AuctionOptions) -> Equilibrium | None:
    """The highest uninformed bid is distributed as the informed bid. The second price has many other equilibria."""
    if options.price > 2 or not _is_plain(options):
        return None

    def bid(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        value = np.asarray(observations, float) if player == 0 else rng.random(observations.shape)
        if options.all_pay:
            return value**2 / 2 * (player < 2)
        if options.price == 2:
            return value * (player == 0)
        return value / 2 if player == 0 else value ** (options.players - 1) / 2

    return bid
