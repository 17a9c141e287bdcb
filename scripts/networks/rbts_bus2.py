"""Builds networks/rbts_bus2.json and its fleet: the distribution system at bus 2 of the RBTS.

Figures from Allan, Billinton, Sjarief, Goel and So, IEEE Trans. Power Systems, 1991. Loads are the
average ones. The paper gives no impedances or ratings; those here are synthetic, and never bind.
"""

from pathlib import Path

import pandapower as pp
import pandas as pd

# feeder: its main sections in order, each as (km, {load point: km of its lateral})
FEEDERS = {
    1: [(0.75, {1: 0.6, 2: 0.8}), (0.75, {3: 0.8, 4: 0.6}), (0.75, {5: 0.8, 6: 0.75}), (0.6, {7: 0.8})],
    2: [(0.75, {8: 0.8}), (0.6, {9: 0.8})],
    3: [(0.75, {10: 0.6}), (0.8, {11: 0.75, 12: 0.8}), (0.6, {13: 0.75, 14: 0.8}), (0.75, {15: 0.6})],
    4: [
        (0.8, {16: 0.75, 17: 0.6}),
        (0.75, {18: 0.6, 19: 0.8}),
        (0.75, {20: 0.8}),
        (0.6, {21: 0.75, 22: 0.8}),
    ],
}
# load points: sector, average MW, customers
LOADS = {
    (1, 2, 3, 10, 11): ("residential", 0.535, 210),
    (12, 17, 18, 19): ("residential", 0.45, 200),
    (4, 5, 13, 14, 20, 21): ("institutional", 0.566, 1),
    (6, 7, 15, 16, 22): ("commercial", 0.454, 10),
    (8,): ("small_user", 1.0, 1),
    (9,): ("small_user", 1.15, 1),
}
SECTION_FAILURES = {
    "line": {"failure_rate_per_km_year": 0.065, "repair_h": 5, "switching_h": 1},
    "cable": {"failure_rate_per_km_year": 0.04, "repair_h": 30, "switching_h": 3},
}


def build(disconnectors: bool = True, fuses: bool = True, ties: bool = True) -> pp.pandapowerNet:
    net = pp.create_empty_network(name="RBTS Bus 2")
    source = pp.create_bus(net, 11, name="B2", geodata=(0, 6))
    pp.create_ext_grid(net, source)

    def section(start: int, end: int, km: float, device: str | None) -> None:
        name = f"S{len(net.line) + 1}"
        line = pp.create_line_from_parameters(net, start, end, km, 0.2, 0.35, 10, 0.6, name=name)
        if device:
            pp.create_switch(net, start, line, "l", type=device, name=f"{device} {name}")

    ends, mains = {}, 2
    for feeder, sections in FEEDERS.items():
        previous, y = source, 16 - 4 * feeder
        for step, (km, laterals) in enumerate(sections, 1):
            mains += 1
            bus = pp.create_bus(net, 11, name=f"B{mains}", geodata=(3 * step, y))
            section(previous, bus, km, "CB" if step == 1 else "DS" if disconnectors else None)
            for side, (point, lateral_km) in zip((1, -1), laterals.items(), strict=False):
                tap = pp.create_bus(net, 11, name=f"LP{point} 11 kV", geodata=(3 * step, y + side))
                section(bus, tap, lateral_km, "fuse" if fuses else None)
                _load_point(net, tap, point, (3 * step + 1, y + side))
            previous = ends[feeder] = bus
    for first, second in ((1, 2), (3, 4)) if ties else ():
        pp.create_switch(
            net, ends[first], ends[second], "b", closed=False, type="LBS", name=f"Tie {first}-{second}"
        )
    return net


def _load_point(net: pp.pandapowerNet, bus: int, point: int, position: tuple[int, int]) -> None:
    sector, p_mw, customers = next(figures for points, figures in LOADS.items() if point in points)
    if sector != "small_user":
        high, bus = bus, pp.create_bus(net, 0.415, name=f"LP{point}", geodata=position)
        pp.create_transformer_from_parameters(net, high, bus, 1.5, 11, 0.415, 1, 5, 0, 0, name=f"T{point}")
    pp.create_load(net, bus, p_mw, name=f"LP{point}", index=point, customers=customers, sector=sector)


def fleet(net: pp.pandapowerNet, construction: str = "line", spare_transformers: bool = True) -> pd.DataFrame:
    transformer = {"failure_rate_per_year": 0.015, "repair_h": 200, "switching_h": 1}
    figures = {
        "line": SECTION_FAILURES[construction],
        "trafo": transformer | ({"spare_h": 10} if spare_transformers else {}),
    }
    return pd.DataFrame(
        {"id": name, "kind": "component", "element": table, "index": index, **figures[table]}
        for table in figures
        for index, name in net[table].name.items()
    )


if __name__ == "__main__":
    root, case_e = Path(__file__).resolve().parents[2], build()
    pp.to_json(case_e, str(root / "networks" / "rbts_bus2.json"))
    fleet(case_e).to_csv(root / "scenarios" / "rbts_bus2" / "fleet.csv", index=False)
