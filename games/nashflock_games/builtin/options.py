"""The options of the built-in games. Listing them needs no JAX."""

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from nashflock_games.options import Options

T = TypeVar("T")


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return value if isinstance(value, list | tuple) else [value]


def _as_table(value: Any) -> Any:
    rows = _as_list(value)
    return rows if any(isinstance(row, list | tuple) for row in rows) else [rows]


# One entry for all, or one each.
Each = Annotated[tuple[T, ...], BeforeValidator(_as_list)]
Players = Annotated[int, Field(ge=2, le=100, description="the number of players, 2 to 100")]
Price = Annotated[int, Field(ge=1, description="the k of k-th price, from 1 to the number of players")]
AllPay = Annotated[bool, Field(description="true: every bidder pays its own bid, win or lose")]


def spread(entries: tuple[T, ...], count: int) -> tuple[T, ...]:
    return entries * count if len(entries) == 1 else entries


def _require_each(name: str, entries: tuple[Any, ...], count: int, unit: str) -> None:
    if len(entries) not in (1, count):
        raise ValueError(f"{name} has {len(entries)} entries for {count} {unit}s. Give one for all, or one per {unit}.")


class RandomBudgetsOptions(Options):
    players: Players = 2
    battlefields: int = Field(3, ge=2, le=100, description="the number of battlefields, 2 to 100")
    values: Annotated[tuple[tuple[PositiveFloat, ...], ...], BeforeValidator(_as_table)] = Field(
        ((1.0,),), description="positive worths: one, one per battlefield (1,2,3), or a row per player ([[1,2],[2,1]])"
    )

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        _require_each("values", self.values, self.players, "player")
        for row in self.values:
            _require_each("values", row, self.battlefields, "battlefield")
        return self

    @property
    def value_table(self) -> list[tuple[float, ...]]:
        return [spread(row, self.battlefields) for row in spread(self.values, self.players)]


class BlottoOptions(RandomBudgetsOptions):
    budgets: Each[PositiveFloat] = Field((1.0,), description="positive budgets: one, or one per player (1,2)")

    @model_validator(mode="after")
    def _budgets_fit(self) -> Self:
        _require_each("budgets", self.budgets, self.players, "player")
        return self


class ChopstickOptions(Options):
    price: int = Field(1, ge=1, le=2, description="1 for first price, 2 for second price")


class VisibilityOptions(Options):
    players: Players = 2


class AuctionOptions(Options):
    players: Players = 2
    price: Price = 1
    all_pay: AllPay = False
    reserve: NonNegativeFloat = Field(0.0, description="the lowest bid that can win and the lowest price, 0 or more")
    risk_aversion: Each[Annotated[float, Field(ge=0, lt=1)]] = Field(
        (0.0,), description="r from 0 to below 1, one or one per bidder: a gain x is worth x^(1-r)"
    )

    @model_validator(mode="before")
    @classmethod
    def _given_rule_replaces_default(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("all_pay") in (True, "yes", "on"):
            return {"price": 1, **given}
        return given if given.get("price", 1) == 1 else {"all_pay": False, **given}

    @model_validator(mode="after")
    def _rule_fits(self) -> Self:
        if self.price > self.players:
            raise ValueError(
                f"price={self.price} needs that many bids. With {self.players} players it is 1 to {self.players}."
            )
        if self.all_pay and self.price != 1:
            raise ValueError(
                f"with all_pay every bidder pays its own bid, so price={self.price} cannot apply. Drop one."
            )
        _require_each("risk_aversion", self.risk_aversion, self.players, "bidder")
        return self


class PrivateValuesOptions(AuctionOptions):
    distribution: Each[Literal["uniform", "normal", "power"]] = Field(
        ("uniform",), description="uniform, normal (truncated) or power, on [low, high]; one or one per bidder"
    )
    low: Each[NonNegativeFloat] = Field((0.0,), description="the lowest value, 0 or more; one or one per bidder")
    high: Each[PositiveFloat] = Field((1.0,), description="the highest value; one or one per bidder (1,2)")
    mean: Each[float] | None = Field(None, description="normal: the mean before truncation; by default the midpoint")
    std: Each[PositiveFloat] | None = Field(None, description="normal: the standard deviation; by default (high-low)/4")
    exponent: Each[PositiveFloat] = Field((2.0,), description="power: a > 0 in F(v) = ((v-low)/(high-low))^a")

    @model_validator(mode="after")
    def _distributions_fit(self) -> Self:
        for name in ("distribution", "low", "high", "mean", "std", "exponent"):
            if getattr(self, name) is not None:
                _require_each(name, getattr(self, name), self.players, "bidder")
        for name, family in (("mean", "normal"), ("std", "normal"), ("exponent", "power")):
            if getattr(self, name) != type(self).model_fields[name].default and family not in self.distribution:
                raise ValueError(f"{name} applies only with distribution={family}.")
        for low, high in zip(spread(self.low, self.players), spread(self.high, self.players), strict=True):
            if low >= high:
                raise ValueError(f"low must be below high for every bidder; got low={low} and high={high}.")
        return self


class CommonValuesOptions(AuctionOptions):
    players: Players = 3
    price: Price = 2


class CompleteInformationOptions(AuctionOptions):
    all_pay: AllPay = True


class LlgOptions(Options):
    rule: Literal["nearest-vcg", "nearest-zero", "nearest-bid", "vcg", "first-price"] = Field(
        "nearest-vcg", description="the payment rule: nearest-vcg, nearest-zero, nearest-bid, vcg or first-price"
    )
    correlation: float = Field(0.0, ge=0, le=1, description="the chance, 0 to 1, that the local bidders share a value")


class MultiUnitOptions(Options):
    rule: Literal["uniform", "pay-as-bid", "vcg"] = Field(
        "uniform", description="the payment rule: uniform (the highest losing bid), pay-as-bid or vcg"
    )
    units: int = Field(3, ge=1, le=10, description="the number of units for sale, 1 to 10")
    players: int = Field(2, ge=2, le=10, description="the number of bidders, 2 to 10")
    demand: int = Field(2, ge=1, le=4, description="the number of units that each bidder wants, 1 to 4")
    values: Literal["decreasing", "flat"] = Field(
        "decreasing", description="decreasing: a draw for each unit, sorted downward; flat: one draw for all units"
    )

    @model_validator(mode="after")
    def _units_are_scarce(self) -> Self:
        if self.demand > self.units:
            raise ValueError(f"demand={self.demand} is more than units={self.units}. Lower demand, or raise units.")
        if self.units >= self.players * self.demand:
            raise ValueError(
                f"with units={self.units}, all {self.players * self.demand} bids would win. "
                "Lower units, or raise players or demand."
            )
        return self


class TullockOptions(Options):
    players: Players = 2
    prize: Each[PositiveFloat] = Field((1.0,), description="the prize's positive worth: one, or one per player (1,2)")
    exponent: float = Field(1.0, gt=0, le=20, description="r above 0, up to 20: the odds of winning go as effort^r")

    @model_validator(mode="after")
    def _prizes_fit(self) -> Self:
        _require_each("prize", self.prize, self.players, "player")
        return self


class SequentialSalesOptions(Options):
    players: int = Field(3, ge=2, le=20, description="the number of bidders, 2 to 20")
    units: int = Field(2, ge=1, description="the number of sales, fewer than the bidders")
    price: int = Field(1, ge=1, le=2, description="1: the winner pays its own bid; 2: it pays the next highest")

    @model_validator(mode="after")
    def _some_lose(self) -> Self:
        if self.units >= self.players:
            raise ValueError(f"units={self.units} leaves none of {self.players} bidders without one. Sell fewer.")
        return self


class StackelbergOptions(Options):
    highest_cost: float = Field(
        0.3, ge=0, le=0.4, description="each firm's own cost is uniform up to this; at most 0.4"
    )


class ForwardMarketOptions(Options):
    players: int = Field(2, ge=2, le=20, description="the number of firms, 2 to 20")


class FishWarOptions(Options):
    years: int = Field(6, ge=1, le=1000, description="the number of years, 1 to 1000")
    growth: float = Field(0.6, ge=0.25, le=0.95, description="the power to which what is left grows, 0.25 to 0.95")
    discount: float = Field(0.9, ge=0.25, le=1, description="what a year's wait leaves of a payoff, 0.25 to 1")


class PokerOptions(Options):
    bet: PositiveFloat = Field(2.0, description="the size of the bet, in antes")


class SeltenOptions(Options):
    costs: Each[Annotated[float, Field(ge=0, lt=1)]] = Field(
        (0.51, 0.8, 0.8), min_length=2, max_length=10, description="a cost below 1 for each of 2 to 10 firms"
    )
    periods: int = Field(4, ge=1, le=100, description="the number of periods, 1 to 100")
