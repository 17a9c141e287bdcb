"""Builds networks/industrial.json and its scenario's load profile: a synthetic steel works on a 110 kV supply."""

from pathlib import Path

import numpy as np
import pandapower as pp

ROOT = Path(__file__).resolve().parents[2]
CABLE = "NA2XS2Y 1x240 RM/25 6/10 kV"
LIMITS = {"min_vm_pu": 0.975, "max_vm_pu": 1.025}  # tight, for the drives
# Name, section, MW, Mvar, cable km, cables, value of lost load per MWh.
SHOPS = [
    ("Rolling mill", 0, 14.0, 8.0, 0.8, 4, 9000),
    ("Water treatment", 0, 3.0, 1.5, 1.5, 1, 15000),
    ("Ladle furnace", 1, 12.0, 8.0, 0.4, 3, 6000),
    ("Oxygen plant", 1, 5.0, 2.5, 1.2, 2, 12000),
]
WEEKDAY = [0.7] * 6 + [1.0] * 8 + [0.9] * 8 + [0.7] * 2  # three shifts
WEEKEND = [0.3] * 24


def _section(net: pp.pandapowerNet, grid: int, number: int) -> int:
    """A line, a transformer and a 10 kV busbar."""
    high = pp.create_bus(net, 110, name=f"T{number} 110 kV", geodata=(1, 3 - 2 * number))
    busbar = pp.create_bus(net, 10, name=f"Section {number}", geodata=(2, 3 - 2 * number), **LIMITS)
    line = pp.create_line(net, grid, high, 50, "149-AL1/24-ST1A 110.0", name=f"Line {number}")
    trafo = pp.create_transformer(net, high, busbar, "40 MVA 110/10 kV", name=f"T{number}")
    net.trafo.loc[trafo, ["vk_percent", "std_type"]] = 18.0, None  # high, to limit fault currents
    pp.create_switch(net, grid, line, "l", type="CB", name=f"Line {number} breaker")
    pp.create_switch(net, busbar, trafo, "t", type="CB", name=f"Incomer {number}")
    return busbar


def build() -> pp.pandapowerNet:
    net = pp.create_empty_network(name="Steel works (synthetic)")
    grid = pp.create_bus(net, 110, name="Utility", geodata=(0, 0))
    pp.create_ext_grid(net, grid, name="Utility")
    sections = [_section(net, grid, number) for number in (1, 2)]
    pp.create_switch(net, *sections, "b", closed=False, type="CB", name="Bus coupler")
    for place, (name, section, p_mw, q_mvar, length_km, cables, voll) in enumerate(SHOPS):
        bus = pp.create_bus(net, 10, name=name, geodata=(3, 1.5 - place), **LIMITS)
        cable = pp.create_line(net, sections[section], bus, length_km, CABLE, parallel=cables, name=name)
        pp.create_switch(net, sections[section], cable, "l", type="CB", name=f"{name} feeder")
        pp.create_load(net, bus, p_mw, q_mvar, name=name, voll_per_mwh=voll)
    return net


if __name__ == "__main__":
    pp.to_json(build(), str(ROOT / "networks" / "industrial.json"))
    factors = np.tile(5 * WEEKDAY + 2 * WEEKEND, 52)
    text = "factor\n" + "".join(f"{factor:g}\n" for factor in factors)
    (ROOT / "scenarios" / "industrial" / "load.csv").write_text(text, encoding="utf-8", newline="\n")
