"""The games that have a short name: the built-in ones, and those that installed packages plug in."""

from dataclasses import dataclass
from importlib import metadata
from typing import Any

from nashflock_games.builtin import options as models
from nashflock_games.options import Options

PLUG_IN_GROUP = "nashflock.games"


@dataclass(frozen=True)
class Option:
    name: str
    # As it would be typed after `--option name=`; empty if it follows from other options.
    default: str
    description: str


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_as_typed, value))
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else str(value).lower()


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    # `module:name` of the game or of its factory.
    target: str
    # A plug-in has none: its options are its factory's parameters, which only importing it would show.
    model: type[Options] | None = None

    @property
    def options(self) -> list[Option]:
        fields = self.model.model_fields if self.model else {}
        return [Option(name, _as_typed(field.default), field.description or "") for name, field in fields.items()]


def _built_in(name: str, factory: str, model: type[Options], summary: str) -> tuple[str, Entry]:
    return name, Entry(name, summary, f"nashflock_games.builtin.{factory}", model)


BUILT_IN = dict(
    [
        _built_in(
            "blotto", "blotto:blotto", models.BlottoOptions, "Divide a budget; the largest force takes each field"
        ),
        _built_in(
            "blotto-random-budgets",
            "blotto:random_budgets",
            models.RandomBudgetsOptions,
            "Blotto with budgets drawn from U[0,1] and shown to all",
        ),
        _built_in(
            "chopstick", "chopstick:chopstick", models.ChopstickOptions, "Three items sold at once; any two are worth 1"
        ),
        _built_in(
            "visibility",
            "visibility:visibility",
            models.VisibilityOptions,
            "Pick a point in [0,1]; earn the gap to the next",
        ),
        _built_in(
            "auction-private-values",
            "auctions:private_values",
            models.PrivateValuesOptions,
            "One item; each bidder knows its own, independent value",
        ),
        _built_in(
            "auction-common-values",
            "auctions:common_values",
            models.CommonValuesOptions,
            "One item of one value; each bidder sees a noisy signal",
        ),
        _built_in(
            "auction-affiliated-values",
            "auctions:affiliated_values",
            models.AuctionOptions,
            "One item; the bidders' signals share a common term",
        ),
        _built_in(
            "auction-complete-information",
            "auctions:complete_information",
            models.CompleteInformationOptions,
            "One item whose value everyone sees; all-pay by default",
        ),
        _built_in(
            "auction-asymmetric-information",
            "auctions:asymmetric_information",
            models.AuctionOptions,
            "One item whose value only bidder 0 sees",
        ),
        _built_in("llg", "llg:llg", models.LlgOptions, "Two local bidders against a global one, for two items"),
        _built_in("llllgg", "llllgg:llllgg", Options, "Four local bidders and two global ones, for eight items"),
        _built_in(
            "multi-unit",
            "multi_unit:multi_unit",
            models.MultiUnitOptions,
            "Identical units; each bidder bids for several",
        ),
        _built_in("split-award", "split_award:split_award", Options, "Two sellers ask for a whole job and for half"),
        _built_in(
            "double-auction", "double_auction:double_auction", Options, "A buyer and a seller trade at the midpoint"
        ),
        _built_in(
            "tullock", "tullock:tullock", models.TullockOptions, "A contest whose odds follow the players' efforts"
        ),
        _built_in(
            "sequential-sales",
            "sequential_sales:sequential_sales",
            models.SequentialSalesOptions,
            "Identical units, sold one after another",
        ),
        _built_in(
            "stackelberg",
            "stackelberg:stackelberg",
            models.StackelbergOptions,
            "A leader's output, and then a follower's",
        ),
        _built_in(
            "forward-market",
            "forward_market:forward_market",
            models.ForwardMarketOptions,
            "Firms sell forward, and then choose outputs",
        ),
        _built_in(
            "fish-war", "fish_war:fish_war", models.FishWarOptions, "Two countries fish one stock, year after year"
        ),
        _built_in("poker", "poker:poker", models.PokerOptions, "Von Neumann's poker: one bet, which may be called"),
        _built_in(
            "selten", "selten:selten", models.SeltenOptions, "Prices over several periods; a firm may be driven out"
        ),
    ]
)


def plug_ins() -> dict[str, Entry]:
    """Found without importing them. None can take a built-in game's name."""
    points = sorted(metadata.entry_points(group=PLUG_IN_GROUP), key=lambda point: point.name)
    return {
        point.name: Entry(point.name, f"Plug-in from {point.dist.name if point.dist else point.module}", point.value)
        for point in points
        if point.name not in BUILT_IN
    }


def entries() -> list[Entry]:
    return [*BUILT_IN.values(), *plug_ins().values()]


def find(name: str) -> Entry | None:
    return BUILT_IN.get(name) or plug_ins().get(name)
