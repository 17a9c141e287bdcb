"""Random systems whose nights refill their stores, and what an operator who knew the future would lose on them."""

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from tests.support.studies import empty_net, fails, line

DAYS = 14  # that differ; they repeat 26 times
SUPPLY_MW = 100.0


class Evenings:
    """Two towns with a plant each, and two to four stores. The towns are joined by a `tie`: "ac", "dc", "weak",
    or "both", which is a weak line beside a strong DC link.

    With `budget`, one store is a unit with a daily budget.
    """

    def __init__(self, seed, tie="ac", budget=False):
        rng, hour = np.random.default_rng(seed), np.arange(24 * DAYS) % 24
        count, self.tie_mw = rng.integers(2, 5), 6.0 if tie == "weak" else 1000.0
        self.town, self.power_mw = rng.integers(2, size=count), rng.uniform(4, 15, count)
        self.energy_mwh = self.power_mw * rng.uniform(0.7, 5, count)
        self.efficiency = rng.choice([0.8, 0.9, 1.0], count)
        self.is_budget = (np.arange(count) == 0) & budget
        peak = (hour >= 15) & (hour < 22)
        excess_mw = rng.uniform(0, 1.1, (2, len(hour))) * self.power_mw.sum() / 2
        self.load_mw = np.where(peak, SUPPLY_MW + excess_mw, 50.0)
        self.net = net = empty_net(2)
        for town in range(2):
            pp.create_gen(net, town, 0, max_p_mw=SUPPLY_MW, slack=True)
            pp.create_load(net, town, 100, name=f"Town{town}")
        fails(net, "gen", 0, rate=1e-9)
        if tie in ("dc", "both"):
            pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=self.tie_mw)
        if tie != "dc":
            line(net, 0, 1, 3.0 if tie == "both" else self.tie_mw)
        limits = []
        for town, mw, mwh, efficiency, is_budget in zip(
            self.town, self.power_mw, self.energy_mwh, self.efficiency, self.is_budget, strict=True
        ):
            if is_budget:
                pp.create_gen(net, town, 0, max_p_mw=mw, name="Pond")
                limits.append({"unit": "Pond", "period": "day", "budget_mwh": mwh})
            else:
                pp.create_storage(
                    net,
                    town,
                    0,
                    mwh,
                    min_p_mw=-mw,
                    max_p_mw=mw,
                    round_trip_efficiency_percent=100 * efficiency,
                )
        profile = pd.DataFrame({f"Town{town}_mw": np.tile(self.load_mw[town], 26) for town in range(2)})
        self.settings = {"profile": profile, "energy_limit": limits, "method": "sequential", "samples": 2}

    def least_mwh_per_year(self):
        """By one linear program. It has blocks of hours for each town's supply and loss, the tie, and the stores."""
        hours, count = self.load_mw.shape[1], len(self.town)
        one, before = sparse.eye_array(hours), sparse.csr_array(np.roll(np.eye(hours), 1, axis=0))
        morning = np.arange(hours) % 24 == 0
        blocks = [[None] * (5 + 3 * count) for _ in range(2 + count)]
        bounds = [(0, SUPPLY_MW), (0, SUPPLY_MW), (0, np.inf), (0, np.inf), (-self.tie_mw, self.tie_mw)]
        right = [*self.load_mw]
        for town in range(2):
            blocks[town][town], blocks[town][2 + town], blocks[town][4] = one, one, (2 * town - 1) * one
        for store, (town, is_budget) in enumerate(zip(self.town, self.is_budget, strict=True)):
            gives, takes, holds = 5 + 3 * store + np.arange(3)
            kept = sparse.diags_array(1.0 - morning * is_budget) @ before
            blocks[town][gives], blocks[town][takes], row = one, -one, blocks[2 + store]
            row[gives], row[takes], row[holds] = one, -self.efficiency[store] * one, one - kept
            right.append(self.energy_mwh[store] * morning * is_budget)
            bounds += [
                (0, self.power_mw[store]),
                (0, self.power_mw[store] * ~is_budget),
                (0, self.energy_mwh[store]),
            ]
        cost = np.repeat(np.isin(np.arange(len(bounds)), (2, 3)), hours)
        matrix = sparse.block_array(blocks, format="csc")
        return (
            26
            * linprog(
                cost, A_eq=matrix, b_eq=np.concatenate(right), bounds=np.repeat(bounds, hours, axis=0)
            ).fun
        )
