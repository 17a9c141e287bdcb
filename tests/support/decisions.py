"""Small redundant networks whose risk is summed here over every state, without any of the product's code."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd

import gridrisk as gr

AS_OF = date(2026, 1, 1)
_KV = 110


@dataclass(frozen=True)
class Feeders:
    """A trunk of parallel lines (group 0) feeds groups of parallel lines, each with a load at its end."""

    group: np.ndarray  # by line, like the next four
    age_years: np.ndarray
    scale_years: np.ndarray
    repair_h: np.ndarray
    cost: np.ndarray
    rating_mw: np.ndarray  # by group, like the next
    load_mw: np.ndarray
    shape: float = 3.0

    def net(self):
        net = pp.create_empty_network()
        source, *ends = pp.create_buses(net, len(self.rating_mw) + 1, _KV)
        pp.create_ext_grid(net, source)
        for group in self.group:
            start, max_i_ka = ends[0] if group else source, self.rating_mw[group] / (_KV * 3**0.5)
            pp.create_line_from_parameters(net, start, ends[group], 1, 0.01, 0.4, 0, max_i_ka)
        pp.create_loads(net, ends[1:], self.load_mw[1:])
        return net

    def fleet(self, **columns):
        lines = range(len(self.group))
        return pd.DataFrame(
            {
                "id": [f"L{line}" for line in lines],
                "kind": "component",
                "element": "line",
                "index": lines,
                "commissioned": AS_OF.year - self.age_years,
                "weibull_shape": self.shape,
                "weibull_scale_years": self.scale_years,
                "repair_h": self.repair_h,
                "cost": self.cost,
            }
            | columns
        )

    def settings(self, **columns):
        return {"fleet": self.fleet(**columns), "as_of": AS_OF}

    def down(self, age_years):
        """Each line's unavailability at these ages."""
        hazard = self.shape / self.scale_years * (age_years / self.scale_years) ** (self.shape - 1)
        return hazard * self.repair_h / (8760 + hazard * self.repair_h)

    def lost_mw(self, factor=1.0):
        """With an axis for each line: up, down."""
        states = np.array(list(product((1, 0), repeat=len(self.group))))
        capacity = states @ np.eye(len(self.rating_mw))[self.group] * self.rating_mw
        served = np.minimum(np.minimum(capacity, factor * self.load_mw)[:, 1:].sum(axis=1), capacity[:, 0])
        return np.round(factor * self.load_mw.sum() - served, 9).reshape((2,) * len(self.group))

    def eens(self, down=None, factor=1.0):
        return 8760 * expectation(self.lost_mw(factor), self.down(self.age_years) if down is None else down)

    def indices(self, down):
        """At constant load. A loss ends by the repair of a line, as often as one begins."""
        losing = self.lost_mw() > 0
        ending = sum(
            (losing & ~np.flip(losing, line)) * 8760 / repair_h for line, repair_h in enumerate(self.repair_h)
        )
        lole, lolf = 8760 * expectation(losing, down), expectation(ending, down)
        return {
            "eens_mwh_per_year": self.eens(down),
            "lole_h_per_year": lole,
            "lolf_per_year": lolf,
            "lold_h": lole / lolf,
        }

    def risk_of_every_plan(self, options, horizon_years, growth=0.0, discount=0.05):
        """With an axis for each line. An option is the part of the age that is taken off, and the year."""
        total = 0.0
        for middle in np.arange(horizon_years) + 0.5:
            ages = [
                self.age_years + middle - part * (self.age_years + year) * (middle > year)
                for part, year in options
            ]
            risk = 8760 * self.lost_mw((1 + growth) ** middle)
            for down in np.array([self.down(age) for age in ages]).T:
                risk = np.tensordot(risk, np.array([1 - down, down]), (0, 0))
            total = total + risk / (1 + discount) ** middle
        return total

    def with_loads(self, factor):
        return replace(self, load_mw=self.load_mw * factor)


def expectation(by_state, down):
    for probability in down:
        by_state = by_state[0] * (1 - probability) + by_state[1] * probability
    return float(by_state)


def feeders(seed, sizes=(2, 2, 2, 3), repair_h=(500, 4000)):
    """Synthetic. Nearly all the risk is from two lines at once, so the benefits of work do not add."""
    rng = np.random.default_rng(seed)
    group, sizes = np.repeat(np.arange(len(sizes)), sizes), np.array(sizes)
    load_mw = np.append(0, rng.uniform(10, 40, len(sizes) - 1))
    carried_mw = np.append(load_mw.sum(), load_mw[1:])
    return Feeders(
        group,
        rng.integers(20, 50, len(group)),
        rng.uniform(25, 45, len(group)),
        rng.uniform(*repair_h, len(group)),
        rng.integers(4, 20, len(group)) * 10.0,
        carried_mw / np.maximum(sizes - 1, 1) * rng.uniform(1.0, 1.3, len(sizes)),
        load_mw,
    )


def busbar(stuck=(0.2, 0.1), fault_rate_per_year=(2.0, 3.0)):
    """Two lines, of 10 and 30 MW, behind a breaker each. A breaker that sticks costs both for 2 h."""
    net = pp.create_empty_network()
    source, *ends = pp.create_buses(net, 3, _KV)
    pp.create_ext_grid(net, source)
    for number, (end, p_mw) in enumerate(zip(ends, (10, 30), strict=True)):
        line = pp.create_line_from_parameters(net, source, end, 1, 0.01, 0.4, 0, 1)
        pp.create_load(net, end, p_mw)
        rate = fault_rate_per_year[number]
        component = gr.Component(
            failure_rate_per_year=rate, new_failure_rate_per_year=rate / 4, repair_h=5, switching_h=2
        )
        breaker = gr.Breaker(
            failure_rate_per_year=0, repair_h=10, stuck_probability=stuck[number], new_stuck_probability=0.01
        )
        gr.attach(net, "line", line, component, id=f"L{number}", cost=100)
        gr.attach(
            net,
            "switch",
            pp.create_switch(net, source, line, "l", type="CB"),
            breaker,
            id=f"B{number}",
            cost=10,
        )
    return net


def busbar_eens(stuck=(0.2, 0.1), fault_rate_per_year=(2.0, 3.0)):
    rate = np.array(fault_rate_per_year)
    out, blacking_out = 5 * rate / (8760 + 5 * rate), 2 * rate * stuck / (8760 + 5 * rate)
    return 8760 * float(np.sum([10, 30] * (1 - (1 - out) * (1 - blacking_out[::-1]))))


def spurs(loads_mw):
    """Each load has its own source, and one breaker: switch n feeds load n."""
    net = pp.create_empty_network()
    for load_mw in loads_mw:
        source, end = pp.create_buses(net, 2, _KV)
        pp.create_ext_grid(net, source)
        pp.create_load(net, end, load_mw, name=f"Town {len(net.load)}")
        pp.create_switch(net, source, end, "b", type="CB")
    return net


def spur_breakers(*rows, **columns):
    """Settings with an SF6 breaker on each spur. A failure takes its load out for 0.25 x 72 + 0.35 x 8 hours."""
    usual = {"kind": "sf6_breaker", "element": "switch", "commissioned": 2000, "cost": 100} | columns
    fleet = pd.DataFrame([usual | {"id": f"Q{n}", "index": n} | row for n, row in enumerate(rows)])
    return {"fleet": fleet, "as_of": AS_OF, "defaults": False, "samples": 2000}
