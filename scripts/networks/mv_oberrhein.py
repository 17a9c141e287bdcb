"""Builds networks/mv_oberrhein.json and its scenario's fleet.

The network is pandapower's `mv_oberrhein` (University of Kassel and Fraunhofer IEE, BSD 3-Clause licence),
less its results and line routes. The customer counts and all failure data are synthetic.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
CUSTOMERS_PER_MW = 500  # of a station's installed load
LINES = {"cs": (0.02, 12), "ol": (0.065, 5)}  # cable or overhead: failures per km and year, repair hours


def build() -> pp.pandapowerNet:
    net = pn.mv_oberrhein()
    pp.reset_results(net)
    net.line["geo"] = None
    is_station = net.load["type"] == "MV/LV Station"
    net.load["customers"] = np.where(is_station, (net.load["p_mw"] * CUSTOMERS_PER_MW).round(), 1).astype(int)
    return net


def fleet(net: pp.pandapowerNet) -> pd.DataFrame:
    def row(prefix: str, kind: str, element: str, index: int, **figures: float) -> dict[str, object]:
        return {"id": f"{prefix}{index}", "kind": kind, "element": element, "index": index, **figures}

    lines = [
        row("L", "component", "line", index, failure_rate_per_km_year=LINES[kind][0], repair_h=LINES[kind][1])
        for index, kind in net.line["type"].items()
    ]
    transformers = [
        row("T", "component", "trafo", index, failure_rate_per_year=0.015, repair_h=120)
        for index in net.trafo.index
    ]
    breakers = [
        row("Q", "breaker", "switch", index, failure_rate_per_year=0.004, repair_h=8, stuck_probability=0.01)
        for index in net.switch.index[net.switch["type"] == "CB"]
    ]
    return pd.DataFrame(lines + transformers + breakers)


if __name__ == "__main__":
    network = build()
    pp.to_json(network, str(ROOT / "networks" / "mv_oberrhein.json"))
    fleet(network).to_csv(ROOT / "scenarios" / "mv_oberrhein" / "fleet.csv", index=False, lineterminator="\n")
