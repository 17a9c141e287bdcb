"""One system that lives on many units, each behind a step-up transformer, solved by convolution."""

from collections import Counter
from functools import reduce

import numpy as np

from tests.support.exact.building import YEAR_H, Builder, Truth
from tests.support.studies import down

# Of a plant: its MW, and the failures a year and hours of repair of its unit and of its transformer.
_KINDS = (
    (20, (8, 30), (0.05, 300)),
    (55, (5, 60), (0.03, 700)),
    (140, (6, 80), (0.02, 1000)),
    (400, (4, 120), (0.02, 1500)),
)


def _up(kind):
    return (1 - down(*kind[1])) * (1 - down(*kind[2]))


def _chance_of_mw_out(kinds):
    return reduce(np.convolve, [np.r_[_up(kind), np.zeros(kind[0] - 1), 1 - _up(kind)] for kind in kinds])


def units_behind_transformers(buses, seed):
    """A quarter of the buses hold a unit. No rating binds, so a shortage is shared pro rata."""
    rng, grid, plants = np.random.default_rng(seed), Builder(buses=buses - buses // 4), []
    for bus in range(1, grid.buses):
        grid.line(rng.integers(bus), bus)
    for _ in range(grid.buses // 10):
        grid.line(*rng.choice(grid.buses, 2, replace=False))
    stations = grid.buses
    for kind in (_KINDS[n] for n in rng.choice(4, buses // 4, p=[0.4, 0.3, 0.2, 0.1])):
        trafo = grid.trafo(rng.integers(stations), bus := grid.bus())
        plants.append(
            (kind, grid.asset("gen", grid.gen(bus, kind[0]), *kind[1]), grid.asset("trafo", trafo, *kind[2]))
        )
    counts = Counter(kind for kind, *_ in plants)
    chance = _chance_of_mw_out(counts.elements())
    reserve_mw = np.searchsorted(np.cumsum(chance), 1 - 10 ** rng.uniform(-4, -2.5)) + 0.5
    demand_mw = max(len(chance) - 1 - reserve_mw, 10.25)
    share, customers = rng.dirichlet(np.full(stations, 3)), rng.integers(10, 2000, stations)
    for row in zip(range(stations), share * demand_mw, customers, strict=True):
        grid.load(*row)
    short_mw = np.maximum(np.arange(len(chance)) - (len(chance) - 1 - demand_mw), 0)
    eens, lolf, saifi, worth_mwh = YEAR_H * chance @ short_mw, 0.0, 0.0, {}
    for kind, count in counts.items():
        others = _chance_of_mw_out((counts - Counter([kind])).elements())
        before_mw, after_mw = short_mw[: len(others)], short_mw[kind[0] :]
        per_year = count * _up(kind) * (kind[1][0] + kind[2][0])
        lolf += per_year * others @ ((before_mw == 0) & (after_mw > 0))
        saifi += per_year * others @ (after_mw - before_mw) / demand_mw
        worth_mwh[kind] = YEAR_H * others @ (after_mw - before_mw)
    saved = {
        name: worth_mwh[kind] * _up(kind) * down(*own) / (1 - down(*own))
        for kind, *names in plants
        for name, own in zip(names, kind[1:], strict=True)
    }
    return grid.case(Truth(eens, lolf, saifi, eens * share, saved))
