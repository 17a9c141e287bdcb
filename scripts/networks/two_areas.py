"""Writes the synthetic scenario two_areas: its network, fleet and three weather years."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.signal import lfilter

ROOT = Path(__file__).parents[2]
UNITS = (
    ("Coal 1", 0, 150, 0.06),
    ("Coal 2", 0, 150, 0.06),
    ("Gas 1", 1, 100, 0.04),
    ("Gas 2", 3, 120, 0.04),
    ("Gas 3", 3, 120, 0.04),
    ("Peaker 1", 4, 60, 0.08),
    ("Peaker 2", 4, 60, 0.08),
)
LINES = (
    ("Ridge-Mill", 0, 1, 220),
    ("Ridge-Lake", 0, 2, 220),
    ("Mill-Lake", 1, 2, 220),
    ("Tie West", 1, 3, 110),
    ("Tie East", 2, 4, 110),
    ("Port-City 1", 3, 4, 160),
    ("Port-City 2", 3, 4, 160),
)
WINTER_CHILL = {2021: 0.0, 2022: 0.05, 2023: -0.03}


def network():
    net = pp.create_empty_network("Two areas (synthetic)")
    places = [(0, 2), (-1, 1), (1, 1), (-1, 0), (1, 0)]
    pp.create_buses(net, 5, 220, name=["Ridge", "Mill", "Lake", "Port", "City"], geodata=places)
    net.bus["area"] = ["North"] * 3 + ["South"] * 2
    for name, start, end, mw in LINES:
        pp.create_line_from_parameters(net, start, end, 60, 0.06, 0.4, 9, mw / 220 / 3**0.5, name=name)
    for name, bus, mw, _ in (*UNITS, ("Hydro", 2, 60, 0)):
        pp.create_gen(net, bus, mw / 2, max_p_mw=mw, min_p_mw=0, name=name, slack=name == "Coal 1")
    pp.create_sgen(net, 0, 150, name="Wind")
    pp.create_storage(net, 4, 0, 80, min_p_mw=-40, max_p_mw=40, name="Battery")
    net.storage["round_trip_efficiency_percent"] = 88.0
    pp.create_loads(net, [1, 2, 3, 4], [130, 70, 150, 270], name=["Mill", "Lake", "Port", "City"])
    return net


def fleet():
    units = [
        {"id": n, "element": "unit", "forced_outage_rate": down, "repair_h": 50} for n, _, _, down in UNITS
    ]
    for coal in units[:2]:
        coal |= {"derated_fraction": 0.6, "derated_mttf_h": 1000, "derated_repair_h": 60}
    lines = [{"id": n, "element": "branch", "failure_rate_per_year": 0.6, "repair_h": 12} for n, *_ in LINES]
    return pd.DataFrame(units + lines)


def weather(rng, year, chill):
    hour = np.arange(8760)
    winter = (1 + np.cos(2 * np.pi * (hour - 400) / 8760)) / 2
    day = 0.8 + 0.12 * np.sin(2 * np.pi * (hour - 9) / 24) + 0.08 * np.exp(-(((hour % 24 - 18) / 2) ** 2))
    cold, gusts = (
        lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=8760)) for keep in (0.99, 0.97)
    )
    level = day * (0.72 + (0.26 + chill) * winter + 0.025 * cold)
    wind = 150 / (1 + np.exp(1.2 - 0.6 * winter - 1.5 * gusts + 0.4 * cold))
    columns = {"area:North_mw": 200 * level, "area:South_mw": 420 * level, "Wind_mw": wind}
    return pd.DataFrame({"year": year, **columns}).round().astype(int)


if __name__ == "__main__":
    folder, rng = ROOT / "scenarios" / "two_areas", np.random.default_rng(1)
    pp.to_json(network(), str(ROOT / "networks" / "two_areas.json"))
    fleet().to_csv(folder / "fleet.csv", index=False)
    pd.concat(weather(rng, *each) for each in WINTER_CHILL.items()).to_csv(
        folder / "weather.csv", index=False
    )
