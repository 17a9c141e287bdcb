"""What every family hands over, and a quick way to build its net."""

from dataclasses import dataclass, field

import numpy as np
import pandapower as pp
import pandas as pd

from tests.support.studies import empty_net

YEAR_H, KV = 8760, 110
AMPLE_MW = 1e6


@dataclass
class Truth:
    eens: float
    lolf: float
    saifi: float
    load_eens: np.ndarray
    saved: dict


@dataclass
class Case:
    net: object
    settings: dict
    truth: Truth


@dataclass
class Builder:
    """Collects rows, since pandapower is slow to add them one by one."""

    buses: int = 0
    infeeds: list = field(default_factory=list)
    lines: list = field(default_factory=list)
    trafos: list = field(default_factory=list)
    loads: list = field(default_factory=list)
    gens: list = field(default_factory=list)
    sgens: list = field(default_factory=list)
    fleet: list = field(default_factory=list)

    def bus(self):
        self.buses += 1
        return self.buses - 1

    def line(self, start, end, mw=AMPLE_MW, x_ohm=4.0):
        self.lines.append((start, end, mw, x_ohm))
        return len(self.lines) - 1

    def trafo(self, start, end):
        self.trafos.append((start, end))
        return len(self.trafos) - 1

    def load(self, bus, mw, customers):
        self.loads.append((bus, mw, customers))
        return len(self.loads) - 1

    def gen(self, bus, mw):
        self.gens.append((bus, mw))
        return len(self.gens) - 1

    def sgen(self, bus, mw):
        self.sgens.append((bus, mw))
        return len(self.sgens) - 1

    def asset(self, element, index, rate, repair_h, kind="component", **more):
        row = {"id": f"A{len(self.fleet)}", "kind": kind, "element": element, "index": index}
        self.fleet.append(row | {"failure_rate_per_year": rate, "repair_h": repair_h} | more)
        return row["id"]

    def case(self, truth, **settings):
        net = empty_net(self.buses, KV)
        for bus in self.infeeds:
            pp.create_ext_grid(net, bus)
        start, end, mw, x_ohm = map(np.array, zip(*self.lines, strict=True))
        pp.create_lines_from_parameters(net, start, end, 1, 0, x_ohm, 0, mw / KV / 3**0.5)
        bus, mw, customers = zip(*self.loads, strict=True)
        pp.create_loads(net, bus, mw, customers=customers)
        if self.trafos:
            high, low = zip(*self.trafos, strict=True)
            pp.create_transformers_from_parameters(net, high, low, 1e4, KV, KV, 0, 10, 0, 0)
        if self.gens:
            bus, mw = zip(*self.gens, strict=True)
            pp.create_gens(net, bus, 0, max_p_mw=mw)
        if self.sgens:
            pp.create_sgens(net, *zip(*self.sgens, strict=True))
        return Case(net, {"fleet": pd.DataFrame(self.fleet), "defaults": False} | settings, truth)
