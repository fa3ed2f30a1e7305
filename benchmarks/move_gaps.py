"""How often the range of NashConv holds the truth, for strategies of games with several moves whose gap is known.

python benchmarks/move_gaps.py [--black-box] [--max-payoffs N] [--seed N]
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import move_games as games
import numpy as np

import nashflock as nf


class Known(NamedTuple):
    rules: games.Rules
    strategy: Callable[[int, str, np.ndarray], Any]
    gap: float


def by_move(**rules: Callable[..., Any] | float) -> Callable[[int, str, np.ndarray], np.ndarray]:
    """Each move's action is a number, or a function of the observed numbers."""

    def strategy(player: int, move: str, seen: np.ndarray) -> np.ndarray:
        rule = rules[move.replace(" ", "_")]
        return np.broadcast_to(rule(*seen.T) if callable(rule) else rule, len(seen)).astype(float)

    return strategy


def stackelberg(lead: Callable[..., Any], follow: Callable[..., Any]) -> Known:
    strategy = by_move(lead=lead, follow=lambda *seen: np.clip(follow(*seen), 0, 1))
    return Known(games.STACKELBERG, strategy, games.stackelberg_gap(strategy))


def forward(sold: float, output: Callable[..., Any]) -> Known:
    strategy = by_move(forward=sold, output=lambda *seen: np.clip(output(*seen), 0, 1))
    return Known(games.FORWARD, strategy, games.forward_gap(strategy))


def fish(shares: np.ndarray) -> Known:
    return Known(games.FISH, by_move(catch=lambda _, year: shares[year.astype(int)]), games.fish_gap(shares))


def sales(first: Callable[..., Any], second: Callable[..., Any]) -> Known:
    return Known(games.SALES, by_move(first=first, second=second), games.sales_gap(first, second))


def poker(bets: Callable[..., Any], calls: Callable[..., Any]) -> Known:
    """From probabilities. They are drawn with a generator of the strategy's own."""
    rng, hands = np.random.default_rng(0), games.grid(1800)
    strategy = by_move(bet=lambda x: rng.random(len(x)) < bets(x), call=lambda y: rng.random(len(y)) < calls(y))
    return Known(games.POKER, strategy, games.poker_gap(1.0 * bets(hands), 1.0 * calls(hands)))


def _reply(cost: np.ndarray, lead: np.ndarray) -> np.ndarray:
    return (1 - cost - lead) / 2


def _spot(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (1 + 2 * own - other) / 3


def cases() -> dict[str, Known]:
    """In those marked `jointly`, no change of a single move gains what a change of several does."""
    patient = 1 / (2 + 0.54 * (1 - 0.54 ** (6 - np.arange(6))) / 0.46)
    entrants = float(np.maximum(games.grid(10_000) ** 2 / 4 - 0.1, 0).mean())
    return {
        "Stackelberg, equilibrium": stackelberg(lambda cost: 0.575 - cost, _reply),
        "Stackelberg, a leader 0.06 short": stackelberg(lambda cost: 0.515 - cost, _reply),
        "Stackelberg, a wavy follower": stackelberg(
            lambda c: 0.575 - c, lambda c, q: _reply(c, q) + 0.03 * np.sin(25 * c)
        ),
        "Stackelberg, a follower who yields far off the path": stackelberg(
            lambda cost: 0.575 - cost, lambda cost, lead: _reply(cost, lead) * (abs(lead - 0.2) > 0.04)
        ),
        "forward market, equilibrium": forward(0.2, _spot),
        "forward market, no forward sales (jointly)": forward(0.0, _spot),
        "forward market, outputs that ignore the positions": forward(0.2, lambda own, other: 0.4 + 0 * own),
        "fish war, equilibrium": fish(patient),
        "fish war, a third every year": fish(np.full(6, 1 / 3)),
        "fish war, greedy in one year": fish(patient + 0.05 * (np.arange(6) == 2)),
        "sales, equilibrium": sales(lambda value: value / 3, lambda value: value / 2),
        "sales, as if each were the only one": sales(lambda value: 2 * value / 3, lambda value: value / 2),
        "sales, bids that are a little flat": sales(lambda value: 0.07 + value / 4, lambda value: 0.05 + 0.4 * value),
        "poker, equilibrium": poker(lambda x: (x < 1 / 9) | (x > 7 / 9), lambda y: y > 5 / 9),
        "poker, no bluffs": poker(lambda x: x > 7 / 9, lambda y: y > 5 / 9),
        "poker, mixing by the hand": poker(lambda x: x**2, lambda y: y),
        "entry, staying out at a bad price (jointly)": Known(
            games.ENTRY, by_move(enter=0, price=1, guess=lambda x: x), entrants
        ),
        "a ridge (jointly)": Known(games.RIDGE, by_move(capacity=0.3, output=0.3), 0.08),
        "a lock of three choices (jointly)": Known(games.LOCK, by_move(first=0, second=0, third=0), 0.7),
        "a new technique for high types (jointly)": Known(games.TECHNIQUES, by_move(plant=0.2, output=0.2), 0.125),
        "a driver who always goes on": Known(games.DRIVER, by_move(go_on=1), 1 / 3),
    }


def holds(case: Known, found: nf.Evaluation) -> bool:
    """But for the rounding of float32, and of the grids behind the exact figures."""
    return found.low - 2e-5 <= case.gap <= found.high + 2e-5


def is_falsely_close(case: Known, found: nf.Evaluation) -> bool:
    return found.quality == "close" and case.gap > 0.01 * (found.stake or 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--black-box", action="store_true")
    parser.add_argument("--max-payoffs", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given, held, false = parser.parse_args(), 0, 0
    for name, case in (known := cases()).items():
        found = nf.evaluate(
            case.rules.game(given.black_box), case.strategy, seed=given.seed, max_payoffs=given.max_payoffs
        )
        held, false = held + holds(case, found), false + is_falsely_close(case, found)
        mark = "" if holds(case, found) else "  OUTSIDE"
        print(f"{name}: {case.gap:.5f}; {found}, {found.quality}, stake {found.stake or 0:.3g}{mark}", flush=True)
    print(f"The range held {held} of {len(known)} gaps, and {false} were falsely called close.")


if __name__ == "__main__":
    main()
