"""Small random studies that mix features: a ring with two areas, and feeders with ties behind two transformers."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

import gridrisk as gr
from tests.support.studies import empty_net, line

HOUR = np.arange(8760)


@dataclass
class MixedStudy:
    """Every element that fails is found by its name, so rows can be moved."""

    net: pp.pandapowerNet
    fleet: list
    settings: dict

    def copy(self):
        return deepcopy(self)

    def fails(self, element, index, rate, repair_h, **more):
        name = self.net[element].loc[index, "name"] = f"{element}{len(self.fleet)}"
        row = {"id": name, "kind": "component", "element": element, "name": name}
        self.fleet.append(row | {"failure_rate_per_year": rate, "repair_h": repair_h} | more)

    def assess(self, **more):
        return gr.assess(self.net, fleet=pd.DataFrame(self.fleet), defaults=False, **self.settings | more)


def mixed_study(seed, stores=True):
    """Each of the features comes with the seed's own luck."""
    rng, net = np.random.default_rng(seed), empty_net(4)
    study, has = MixedStudy(net, [], {}), dict(zip("rpldhs", rng.random(6) < 0.6, strict=True))
    for start in range(4):
        index = line(net, start, (start + 1) % 4, rng.uniform(25, 60), rng.uniform(5, 15))
        pp.create_switches(net, [start, (start + 1) % 4], [index] * 2, "l", type="CB")
        study.fails("line", index, rng.uniform(1, 4), 30)
        study.fails("gen", pp.create_gen(net, start, 0, max_p_mw=rng.uniform(25, 40), slack=True), 5, 60)
        pp.create_load(net, start, rng.uniform(12, 22), name=f"Town{start}")
    if has["d"]:
        study.fails("dcline", pp.create_dcline(net, 0, 2, 0, 0, 0, 1, 1, max_p_mw=10), 3, 40)
    _add_feeders(study, rng)
    net.bus["area"] = np.where(np.isin(net.bus.index, [0, 1]), "North", "South")
    net.switch["remote"] = has["r"] & (rng.random(len(net.switch)) < 0.6)
    net.load["customers"] = rng.integers(10, 500, len(net.load))
    net.load["priority"] = rng.integers(1 + 2 * has["p"], size=len(net.load))
    profile = pd.DataFrame(
        {"factor": 0.75 + 0.1 * np.cos(2 * np.pi * HOUR / 8760) + 0.15 * (HOUR % 24 >= 18)}
    )
    if has["h"]:
        profile["rating:line:0"] = 1 + 0.3 * np.cos(2 * np.pi * HOUR / 8760)
    study.settings = {"profile": profile, "shortage": "local" if has["l"] else "shared"}
    if stores and has["s"]:
        for bus in rng.choice(net.bus.index, 2, replace=False):
            mw = rng.uniform(0.5, 2) * (1 if bus > 3 else 5)
            study.fails("storage", pp.create_storage(net, bus, 0, mw * rng.uniform(1, 5), sn_mva=mw), 3, 50)
    return study


def _add_feeders(study, rng):
    net, ends = study.net, []
    station = pp.create_bus(net, 20)
    for _ in range(2):
        index = pp.create_transformer_from_parameters(
            net, 3, station, rng.uniform(4, 7), 110, 20, 0.3, 10, 0, 0
        )
        pp.create_switches(net, [3, station], [index] * 2, "t", type="CB")
        study.fails("trafo", index, 0.5, 100)
    for _ in range(2):
        start = station
        for number in range(3):
            end = pp.create_bus(net, 20)
            index = line(net, start, end, rng.uniform(4, 6), 0.2)
            pp.create_switch(net, start, index, "l", type="LBS" if number else "CB")
            pp.create_load(net, end, rng.uniform(0.5, 1.3), name=f"Street{end}")
            study.fails("line", index, rng.uniform(0.5, 2), 8, switching_h=1.0)
            start = end
        ends.append(start)
    pp.create_switch(net, ends[0], line(net, *ends, rng.uniform(0.8, 2), 0.2), "l", closed=False, type="LBS")
