"""Each chosen work in money: its net benefit, its best year, and the chance that it pays."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gridrisk.core.arrays import Floats, Ints
from gridrisk.decisions.economics import Economics
from gridrisk.decisions.horizon import TotalRisk
from gridrisk.decisions.works import chosen
from gridrisk.grid.rate_draws import RateDraws


@dataclass(frozen=True)
class NetCost:
    """Risk less all else that works are worth, as a search minimises it. `risk_price` is 0 if risk is not money."""

    surrogate: TotalRisk
    risk_price: float
    besides_risk: Floats

    def risk(self, choice: Ints) -> float:
        return self.risk_price * self.surrogate.risk(choice) - float(chosen(self.besides_risk, choice).sum())

    def gains(self, choice: Ints) -> Floats:
        return self.risk_price * self.surrogate.gains(choice) + self.besides_risk


def best_years(cost: NetCost, economics: Economics, choice: Ints) -> Floats:
    """By asset, from 1, for its chosen action with the other works as they are; not a number if it pays in none."""
    works = economics.works
    action = np.array(works.action)
    gains = np.where(works.possible & (action[:, None] == action[choice]), cost.gains(choice), -np.inf)
    return np.where(gains.max(axis=0) > 0, works.year[gains.argmax(axis=0)] + 1, np.nan)


def chances_of_paying(
    draws: RateDraws, cost: NetCost, economics: Economics, choice: Ints, removed: tuple[Floats, Floats]
) -> Floats:
    """For the chosen works, in the order of the assets. `removed` is their risk removed, and its standard error.

    The risk that goes with each asset is taken to move in all years as it does in the last one, which `draws` are for.
    """
    assets, causes = np.flatnonzero(choice), draws.outages.causes
    by_risk = cost.surrogate.under_draws(choice, draws, assets)
    first_cause = np.full(len(choice), -1)
    first_cause[causes.asset[causes.start[:-1]][::-1]] = causes.start[:-1][::-1]
    by_rate = (
        np.exp(draws.log_rate[draws.of_cause[first_cause[assets]]] * (first_cause[assets, None] >= 0))
        if len(causes.asset)
        else np.ones(by_risk.shape)
    )
    price, failures, chances = economics.price, economics.failure_cost_saved, []
    for asset, risk, rate, value, error in zip(assets.tolist(), by_risk, by_rate, *removed, strict=True):
        option = int(choice[asset])
        without, with_work = economics.life_left(
            [0, option], np.full(len(risk), asset), economics.per_mark[:, [asset]] * [rate, risk, risk]
        )
        net = (
            cost.risk_price * value * risk
            + failures[option, asset] * rate
            + with_work
            - without
            - price[option, asset]
        )
        chances.append(np.mean(ndtr(net / np.maximum(cost.risk_price * error * risk, 1e-300))))
    return np.array(chances)
