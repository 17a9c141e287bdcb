"""Each chosen work in money: its net benefit, its best year, and how both stand up to the doubt about rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gridrisk.core.arrays import Floats, Ints
from gridrisk.decisions.candidates import chosen
from gridrisk.decisions.economics import FAILURE_BILLS, UPKEEP, Economics
from gridrisk.decisions.horizon import TotalRisk
from gridrisk.grid.rate_draws import RateDraws


@dataclass(frozen=True)
class NetCost:
    """What a search minimises: risk times `risk_price`, less the works' other net benefits, by option and asset.

    The price is 0 if value is sought and risk is not money. `besides_risk` is zero if only risk counts.
    """

    surrogate: TotalRisk
    risk_price: float
    besides_risk: Floats

    def risk(self, choice: Ints) -> float:
        """Return the net cost of a choice."""
        return self.risk_price * self.surrogate.risk(choice) - float(chosen(self.besides_risk, choice).sum())

    def gains(self, choice: Ints) -> Floats:
        """Return, by option and asset, its net benefit with all other assets as chosen."""
        return self.risk_price * self.surrogate.gains(choice) + self.besides_risk


def best_years(cost: NetCost, economics: Economics, choice: Ints) -> Floats:
    """Return, by asset and from 1, the year in which its chosen action pays most; not a number if it pays in none."""
    works = economics.works
    action = np.array(works.action)
    gains = np.where(works.possible & (action[:, None] == action[choice]), cost.gains(choice), -np.inf)
    return np.where(gains.max(axis=0) > 0, works.year[gains.argmax(axis=0)] + 1, np.nan)


class UncertainBenefits(NamedTuple):
    """The chosen works under draws of the uncertain rates, by work (in the order of the assets) and draw.

    Attributes:
        risk_factor: On the risk that the work removes.
        besides_risk: The rest of its net benefit.
    """

    risk_factor: Floats
    besides_risk: Floats

    def chances_of_paying(self, removed: Floats, std_error: Floats) -> Floats:
        """Return each work's chance of a net benefit, given the risk that it removes, in money, with its error."""
        net = removed[:, None] * self.risk_factor + self.besides_risk
        return np.mean(ndtr(net / np.maximum(std_error[:, None] * self.risk_factor, 1e-300)), axis=1)

    def net_present_values(self, removed_together: float, removed_alone: Floats) -> Floats:
        """Return the plan's net present value by draw. Each work bears on the total as much as it removes alone."""
        weights = np.maximum(removed_alone, 0)
        factor = weights @ self.risk_factor / weights.sum() if weights.any() else 1.0
        return removed_together * factor + self.besides_risk.sum(axis=0)


def uncertain_benefits(
    draws: RateDraws, surrogate: TotalRisk, economics: Economics, choice: Ints
) -> UncertainBenefits:
    """Return each chosen work's benefits in each draw of the last year's rates. Other years are taken to move alike."""
    assets, causes = np.flatnonzero(choice), draws.outages.causes
    if not len(assets):
        return UncertainBenefits(*np.zeros((2, 0, draws.deviates.shape[1])))
    by_risk = surrogate.under_draws(choice, draws, assets)
    first_cause = np.full(len(choice), -1)
    first_cause[causes.asset[causes.start[:-1]][::-1]] = causes.start[:-1][::-1]
    by_rate = (
        np.exp(draws.log_rate[draws.of_cause[first_cause[assets]]] * (first_cause[assets, None] >= 0))
        if len(causes.asset)
        else np.ones(by_risk.shape)
    )
    bills, certain, rest = economics.saved(FAILURE_BILLS), economics.saved(UPKEEP) - economics.price, []
    for asset, risk, rate in zip(assets.tolist(), by_risk, by_rate, strict=True):
        option, factors = int(choice[asset]), np.array([rate, np.ones(len(rate)), risk, risk])
        per_driver = economics.per_driver[..., [asset]] * factors
        without, with_work = economics.residual([0, option], np.full(len(risk), asset), per_driver).value
        gained = (with_work - without) * economics.works.possible[option, asset]
        rest.append(bills[option, asset] * rate + gained + certain[option, asset])
    return UncertainBenefits(by_risk, np.array(rest))
