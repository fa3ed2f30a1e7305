"""Which of the varied values a sweep can tell apart: only those whose ranges at the equilibrium do not overlap."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from nashflock.sweep.grid import OPTION_PREFIX, as_text, label_of
from nashflock.sweep.results import Estimate, SweepResult
from nashflock_games.errors import InputError

_MOST_VALUES, _MOST_LINES = 6, 3
# Exact results have ranges of no width, and may differ by rounding in 32 bits.
_ROUNDING = 1e-6


def _obstacle(estimate: Estimate | None) -> str | None:
    if estimate is None:
        return "no finished run reports it"
    if np.isnan(estimate.mean):
        return "it is undefined"
    reasons = {"unbounded": "a solution is too rough to bound it", "sampling": "a run has no range for it"}
    return reasons.get(estimate.covers)


@dataclass(frozen=True, repr=False)
class Ranking:
    """One statistic over the `values` of one varied `key`, with the other keys `held` equal."""

    statistic: str
    key: str
    held: dict[str, JsonValue]
    values: list[JsonValue]
    estimates: list[Estimate | None]

    @property
    def highest(self) -> list[JsonValue]:
        """The values that no other is known to exceed. If there is only one, it is the winner."""
        low, high = self._ends
        return self._where(high >= low.max())

    @property
    def lowest(self) -> list[JsonValue]:
        low, high = self._ends
        return self._where(low <= high.min())

    @property
    def unranked(self) -> list[JsonValue]:
        """The values without a bounded range. Each may be the highest, and may be the lowest."""
        return self._where(np.isinf(self._ends[0]))

    def exceeds(self, first: JsonValue, second: JsonValue) -> bool:
        """Whether the statistic's whole range at the `first` value lies above that at the `second`."""
        for value in (first, second):
            if value not in self.values:
                raise InputError(f"The sweep has no {self.key} of {value!r}. Its values are {self.values}.")
        low, high = self._ends
        return bool(low[self.values.index(first)] > high[self.values.index(second)])

    @property
    def verdict(self) -> str:
        obstacles = [_obstacle(own) for own in self.estimates]
        parts = [
            f"Cannot compare {self._listed(self._where([own == reason for own in obstacles]), 'and')}: {reason}."
            for reason in dict.fromkeys(filter(None, obstacles))
        ]
        if obstacles.count(None) > 1:
            order = self._order()
            parts.append(f"Of the rest, {order}" if parts else order[0].upper() + order[1:])
        return " ".join(parts)

    def __repr__(self) -> str:
        return f"{self.statistic}{f' at {label_of(self.held)}' * bool(self.held)}: {self.verdict}"

    @cached_property
    def _ends(self) -> np.ndarray:
        """Lows and highs."""
        ends = np.transpose([(o.low, o.high) if o and not _obstacle(o) else (-np.inf, np.inf) for o in self.estimates])
        return ends + np.array([[-_ROUNDING], [_ROUNDING]]) * abs(ends)

    def _where(self, chosen: np.ndarray | Sequence[bool]) -> list[JsonValue]:
        return list(itertools.compress(self.values, chosen))

    def _listed(self, values: Sequence[JsonValue], word: str) -> str:
        texts = [as_text(value) for value in values]
        if len(texts) > _MOST_VALUES:
            texts[_MOST_VALUES - 1 :] = [f"{len(texts) - _MOST_VALUES + 1:,} more"]
        listed = f"{', '.join(texts[:-1])} {word} {texts[-1]}" if texts[1:] else texts[0]
        return f"{self.key.removeprefix(OPTION_PREFIX)}={listed}"

    def _order(self) -> str:
        """Of the values that have a range. Those that may be highest all overlap, as do those that may be lowest."""
        low, high = self._ends
        ranked = np.isfinite(low)
        top, bottom = self._where(ranked & (high >= low.max())), self._where(ranked & (low <= high.min()))
        count, apart = int(ranked.sum()), int(np.searchsorted(np.sort(high), low).sum())
        if not apart:
            return f"cannot tell {self._listed(top, 'and')} apart: their ranges overlap."
        if count == 2:
            return f"higher at {self._listed(top, '')} than at {self._listed(bottom, '')}."
        first, last = (self._listed(own, "or") + " (cannot tell which)" * (len(own) > 1) for own in (top, bottom))
        return f"highest at {first}, lowest at {last}. It tells {apart:,} of {count * (count - 1) // 2:,} pairs apart."


def rankings(result: SweepResult) -> list[Ranking]:
    """For each statistic, each key with several values, and each combination of the other keys' values."""
    vary, found = result.sweep.vary, []
    measures = {label_of(curve.values): curve.measures for curve in result.curves}
    for measure, key in itertools.product(result.statistics, [key for key in vary if len(vary[key]) > 1]):
        for first in (own for own in result.sweep.combinations if own[key] == vary[key][0]):
            estimates = [measures.get(label_of(first | {key: value}), {}).get(measure) for value in vary[key]]
            held = {other: value for other, value in first.items() if other != key}
            found.append(Ranking(measure.name, key, held, vary[key], estimates))
    return found


def ranking_lines(result: SweepResult, rest: str) -> list[str]:
    """A few for each statistic and key. `rest` says where the others are."""
    lines = []
    for (statistic, _), group in itertools.groupby(rankings(result), lambda own: (own.statistic, own.key)):
        first, *others = alike = list(group)
        if others and all(own.verdict == first.verdict for own in others):
            keys = " and ".join(key.removeprefix(OPTION_PREFIX) for key in first.held)
            lines.append(f"{statistic} at each value of {keys}: {first.verdict}")
        elif len(alike) > _MOST_LINES + 1:
            lines += [*map(repr, alike[:_MOST_LINES]), f"{statistic}: {len(alike) - _MOST_LINES:,} more in {rest}."]
        else:
            lines += map(repr, alike)
    return lines
