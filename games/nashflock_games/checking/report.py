"""What a check found, for people."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from nashflock_games.checking.doubts import Doubts
from nashflock_games.checking.known_plays import KnownPlays
from nashflock_games.errors import GameError, InputError
from nashflock_games.markup import fragment, table, tag


@dataclass
class CheckReport:
    """What `check` found. A game with problems cannot be solved; one with warnings can."""

    name: str
    passed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    observation_sizes: list[int] = field(default_factory=list)
    seconds_per_play: float | None = None
    payoffs_used: int = 0
    # For a batched game: a larger batch took longer in proportion.
    cost_is_per_play: bool = False
    doubts: Doubts = field(default_factory=Doubts)
    # The first plays, unless one was left out.
    known_plays: KnownPlays | None = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        return not self.problems

    def _try(self, test: Callable[[], str | None]) -> bool:
        """Notes what a test finds, or the problem that it raises."""
        try:
            finding = test()
        except (InputError, GameError) as error:
            self.problems.append(str(error))
            return False
        self.passed += [finding] if finding else []
        return True

    def raise_if_broken(self) -> None:
        if self.problems:
            raise InputError("\n\n".join([f"{self.name} cannot be solved as it is.", *self.problems]))

    @property
    def _heading(self) -> str:
        return f"{self.name}: {'ready to solve' if self.ok else 'cannot be solved as it is'}"

    @property
    def _findings(self) -> list[tuple[str, str]]:
        kinds = {"ok": self.passed, "warning": self.warnings, "problem": self.problems}
        return [(kind, finding) for kind, findings in kinds.items() for finding in findings]

    def __str__(self) -> str:
        lines = (f"  {kind:8}" + finding.replace("\n", "\n" + " " * 10) for kind, finding in self._findings)
        return "\n".join([self._heading, *lines])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return fragment(tag("p", tag("b", self._heading)), table(("", "finding"), self._findings))


def duration(seconds: float) -> str:
    unit, size = next((u for u in (("s", 1), ("ms", 1e-3), ("microseconds", 1e-6)) if seconds >= u[1]), ("ns", 1e-9))
    return f"{seconds / size:.3g} {unit}"
