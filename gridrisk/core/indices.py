"""The catalogue of indices. Tables, limits, comparisons and the report all read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum


class Risk(StrEnum):
    """A kind of harm that a study measures."""

    LOST_LOAD = "lost_load"
    INSTABILITY = "instability"


class Need(Enum):
    """An input or a method without which a study cannot give an index, as a short label and as a remedy."""

    CUSTOMERS = "needs customers", "a `customers` column in net.load"
    PRICE = "needs a price", "a price of lost load, such as voll_per_mwh under [cost]"
    ASSET_PRICE = (
        "needs asset costs",
        "`failure_cost`, `running_cost_per_year` or `lost_transfer_per_mwh` in the fleet, or a price of SF6",
    )
    HOURS = "needs a profile", "a `profile` under [load]"
    YEARS = "sequential", 'method = "sequential"'


@dataclass(frozen=True)
class Formula:
    """An index in terms of the quantities that a run sums over a year, such as "eens" or "lole".

    Attributes:
        quantity: The quantity in the numerator.
        over: The quantity in the denominator, if any.
        per_hour: Whether the hours of the year divide it.
        complement: Whether the index is one minus the result.
    """

    quantity: str
    over: str | None = None
    per_hour: bool = False
    complement: bool = False

    def slopes(self, means: Mapping[str, float], year_h: float) -> dict[str, float]:
        """Return the index's derivative by each of its quantities; empty if `means` cannot give the index."""
        if self.quantity not in means or (self.over and not means.get(self.over)):
            return {}
        if self.over:
            return {
                self.quantity: 1 / means[self.over],
                self.over: -means[self.quantity] / means[self.over] ** 2,
            }
        return {self.quantity: (-1 if self.complement else 1) / (year_h if self.per_hour else 1)}


@dataclass(frozen=True)
class Index:
    """A figure for the whole system, and for each group of loads that has its quantities.

    Attributes:
        key: Its name in results and under [limits].
        formula: None if the study that gives it works it out by itself.
        is_money: Whether the currency goes before `unit`.
        most: The largest value that it can take.
        higher_is_better: Whether its limit is a lower one.
        headline: Its place among the figures at the top of the report.
        holds_run: Whether a run goes on until this index's relative error is within three times `rel_error`.
    """

    key: str
    label: str
    meaning: str
    unit: str
    formula: Formula | None
    needs: Need | None = None
    risk: Risk = Risk.LOST_LOAD
    is_money: bool = False
    most: float | None = None
    higher_is_better: bool = False
    headline: int | None = None
    holds_run: bool = False

    def unit_in(self, currency: str) -> str:
        """Return the index's unit, with this currency if it is money."""
        return f"{currency}{self.unit}" if self.is_money else self.unit


ASSET_COST = "asset_cost_per_year"  # computed from the fleet alone, so no load or area has a part in it
_ALL = (
    Index("eens_mwh_per_year", "EENS", "Expected energy not served", "MWh/yr", Formula("eens"), headline=1),
    Index("lole_h_per_year", "LOLE", "Loss-of-load expectation", "h/yr", Formula("lole"), headline=7),
    Index("lolf_per_year", "LOLF", "Loss-of-load frequency", "/yr", Formula("lolf"), headline=8),
    Index("lold_h", "LOLD", "Mean duration of a loss of load", "h", Formula("lole", over="lolf"), headline=9),
    Index("lolp", "LOLP", "Loss-of-load probability", "", Formula("lole", per_hour=True), most=1),
    Index("edns_mw", "EDNS", "Expected demand not served", "MW", Formula("eens", per_hour=True)),
    Index(
        "saifi_per_year",
        "SAIFI",
        "Sustained interruptions per customer",
        "/yr",
        Formula("saifi"),
        Need.CUSTOMERS,
        headline=6,
        holds_run=True,
    ),
    Index(
        "saidi_h_per_year",
        "SAIDI",
        "Time without supply per customer",
        "h/yr",
        Formula("saidi"),
        Need.CUSTOMERS,
        headline=5,
        holds_run=True,
    ),
    Index(
        "caidi_h",
        "CAIDI",
        "Mean duration of an interruption",
        "h",
        Formula("saidi", over="saifi"),
        Need.CUSTOMERS,
    ),
    Index(
        "maifi_per_year",
        "MAIFI",
        "Momentary interruption events per customer",
        "/yr",
        Formula("maifi"),
        Need.CUSTOMERS,
    ),
    Index(
        "asai",
        "ASAI",
        "Availability of supply",
        "",
        Formula("saidi", per_hour=True, complement=True),
        Need.CUSTOMERS,
        most=1,
        higher_is_better=True,
    ),
    Index(
        "cost_per_year",
        "Cost",
        "Interruption cost",
        "/yr",
        Formula("cost"),
        Need.PRICE,
        is_money=True,
        headline=4,
        holds_run=True,
    ),
    Index(
        ASSET_COST,
        "Asset cost",
        "Repairs, running, lost transfer and leaked SF6",
        "/yr",
        None,
        Need.ASSET_PRICE,
        is_money=True,
    ),
    Index("lole_days_per_year", "LOLE days", "Days with a loss of load", "d/yr", Formula("days"), Need.YEARS),
    Index(
        "lole_daily_peak_days_per_year",
        "LOLE at peaks",
        "Days with a loss of load in their peak hour",
        "d/yr",
        Formula("peak_days"),
        Need.HOURS,
    ),
    Index("ens_var_mwh", "VaR", "Energy not served in a bad year", "MWh", None, Need.YEARS),
    Index("ens_cvar_mwh", "CVaR", "Mean over the years that are worse still", "MWh", None, Need.YEARS),
    Index(
        "instability_per_year",
        "Instability",
        "Losses of synchronism",
        "/yr",
        None,
        risk=Risk.INSTABILITY,
        headline=2,
    ),
    Index(
        "instability_probability",
        "P(instability)",
        "Probability of one within the horizon",
        "",
        None,
        risk=Risk.INSTABILITY,
        most=1,
        headline=3,
    ),
)
INDICES = {index.key: index for index in _ALL}
FORMULAS = {index.key: index.formula for index in _ALL if index.formula}
HEADLINES = tuple(
    index.key for index in sorted(_ALL, key=lambda index: index.headline or 0) if index.headline
)
QUANTITIES = tuple(dict.fromkeys(formula.quantity for formula in FORMULAS.values()))
RATIOS = tuple((formula.quantity, formula.over) for formula in FORMULAS.values() if formula.over)


# The indices of a period with a known start. They appear in no limit, history or comparison.
_OF_A_PERIOD = {
    index.key: index
    for index in (
        Index("ens_mwh", "ENS", "Expected energy not served in the period", "MWh", None),
        Index("loss_probability", "P(loss)", "Chance of any loss of load in the period", "", None, most=1),
        Index(
            "restoration_h", "Restoration", "Mean time until 95 % of the interrupted load is back", "h", None
        ),
    )
}


def index_named(key: str) -> Index:
    """Return the index with this key. An unknown one, as from a later version, has its key as its label."""
    return INDICES.get(key) or _OF_A_PERIOD.get(key) or Index(key, key, "", "", None)
