"""A load pocket whose wind and solar farms can fail, against the sum over all its states and hours."""

from itertools import compress, product

import numpy as np
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.exact.building import Builder
from tests.support.studies import assert_near, down

HOURS, REPAIR_H = np.arange(8760), 20
SUN = np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0)
USUAL = 0.7 + 0.15 * np.sin(2 * np.pi * HOURS / 24 - 2) + 0.15 * np.cos(2 * np.pi * HOURS / 8760)


def wind(least, seed, hours=8760):
    return least + (1 - least) * np.random.default_rng(seed).beta(1, 1.6, hours)


def pocket(line_mw, units, farms, demand=USUAL, rating=None):
    """A load of 100 MW on two lines. Units are (MW, failures a year); farms also have their series."""
    grid, parts = Builder(buses=2, infeeds=[0]), []
    profile = {f"load:{grid.load(1, 100, 1)}": demand}
    for _ in range(2):
        grid.asset("line", line := grid.line(0, 1, line_mw), 1, REPAIR_H)
        profile |= {} if rating is None else {f"rating:line:{line}": rating}
        parts.append((down(1, REPAIR_H), line_mw * (1 if rating is None else rating), 0))
    for mw, rate in units:
        grid.asset("gen", grid.gen(1, mw), rate, REPAIR_H)
        parts.append((down(rate, REPAIR_H), mw, 0))
    for mw, rate, series in farms:
        grid.asset("sgen", farm := grid.sgen(1, mw), rate, REPAIR_H)
        profile[f"sgen:{farm}"] = series
        parts.append((down(rate, REPAIR_H), 0, mw * series))
    exact_mwh = 0.0
    for state in product((False, True), repeat=len(parts)):
        chance = np.prod([abs(is_up - part[0]) for part, is_up in zip(parts, state, strict=True)])
        firm_mw, variable_mw = (sum(part[n] for part in compress(parts, state)) for n in (1, 2))
        exact_mwh += chance * np.maximum(100 * demand - firm_mw - variable_mw * (firm_mw > 0), 0).sum()
    case = grid.case(None)
    return case.net, case.settings | {"profile": pd.DataFrame(profile)}, exact_mwh


POCKETS = {
    "short by day with both farms out": lambda: pocket(
        60, [(30, 13), (30, 13), (40, 4)], [(60, 18, wind(0.3, 1)), (50, 18, SUN)]
    ),
    "short at noon, when the ratings are low": lambda: pocket(
        110, [(20, 13)], [(90, 18, SUN), (90, 18, SUN**0.8)], rating=1 - 0.6 * SUN
    ),
    "farms that fail often matter least": lambda: pocket(
        60,
        [(10, 1e-6)],
        [*((60, 23, SUN ** (1 + n / 5)) for n in range(4)), *((90, 4, wind(0.3, n)) for n in range(3))],
    ),
    "small farms beside one that is 200 times the load": lambda: pocket(
        60,
        [(20, 13)],
        [(20_000, 16, wind(0.05, 1)), (3000, 16, SUN), (40, 16, wind(0.5, 2)), (25, 16, wind(0.5, 3))],
    ),
    "wind by night and sun by day": lambda: pocket(
        60,
        [(10, 1e-6)],
        [
            *((60, 23, wind(0, n) * (SUN < 0.1)) for n in range(4)),
            *((90, 4, SUN ** (1 + n / 5)) for n in range(3)),
        ],
        demand=0.4 + 0.6 * SUN,
    ),
}


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 10), marks=pytest.mark.sweep)])
@pytest.mark.parametrize("kind", POCKETS)
def test_losses_with_farms_out_are_met_in_hours_that_are_not_critical(kind, seeds):
    net, settings, exact_mwh = POCKETS[kind]()
    for seed in seeds:  # what the search misses depends on the seed
        result = gr.assess(net, attribution=False, seed=seed, **settings)
        assert result.converged
        assert_near(result, "eens_mwh_per_year", exact_mwh, errors=4)


@pytest.mark.parametrize(("farms", "years"), [(7, 1), (24, 1), (6, 4)])
def test_an_island_with_many_farms_needs_one_cut_set_and_few_samples(farms, years):
    grid, hours, demand = Builder(buses=2), np.arange(8760 * years), np.tile(USUAL, years)
    grid.line(0, 1)
    profile = {f"load:{grid.load(0, 100, 1)}": demand, "year": 2021 + hours // 8760}
    grid.gen(1, 20)
    # By hour, the distribution of the farms' output in whole MW.
    farm_mw, chance = 240 // farms, np.eye(1, 241).repeat(len(hours), axis=0)
    for number in range(farms):
        output_mw = (farm_mw * wind(0.4, number, len(hours))).round().astype(int)
        grid.asset("sgen", farm := grid.sgen(0, farm_mw), 15, REPAIR_H)
        profile[f"sgen:{farm}"] = output_mw / farm_mw
        if_up = chance[hours[:, None], np.arange(241) - output_mw[:, None]]
        chance = down(15, REPAIR_H) * chance + (1 - down(15, REPAIR_H)) * if_up
    exact_mwh = np.sum(chance * np.maximum(100 * demand[:, None] - 20 - np.arange(241), 0)) / years
    case = grid.case(None)
    case.net.gen["slack"] = True
    for seed in range(3):
        result = gr.assess(
            case.net, profile=pd.DataFrame(profile), attribution=False, seed=seed, **case.settings
        )
        assert result.converged and result.samples < 30_000 and result.diagnostics["cuts"] == 1
        assert_near(result, "eens_mwh_per_year", exact_mwh, errors=4)
