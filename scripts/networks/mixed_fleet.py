"""Builds networks/mixed_fleet.json and its fleet: a synthetic 330/110 kV grid with substations as drawn.

Ten of its breakers carry the measurements of Bardyk and Bondarenko (2022). All else is synthetic.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
SITES = {"North": (0, 12), "Lake": (-13, 8), "West": (-12, -2), "East": (11, 3), "South": (0, -7)}
# from, to, km
LINES = [
    ("North", "Lake", 90),
    ("North", "West", 130),
    ("North", "East", 110),
    ("North", "East", 110),
    ("Lake", "West", 70),
    ("West", "South", 85),
    ("East", "South", 95),
]
# substation: transformer MVA, and for each transformer a load's name, MW, customers and value of lost load
SUPPLIES = {
    "West": (400, [("City north", 190, 210_000, 9_000), ("City south", 170, 180_000, 9_000)]),
    "East": (250, [("Port", 140, 30_000, 12_000), ("East town", 120, 110_000, 7_000)]),
    "South": (250, [("Steelworks", 170, 1, 20_000), ("Chemical park", 110, 12, 25_000)]),
    "Lake": (125, [("Lake district", 60, 45_000, 5_000)]),
}
PUBLISHED_AT = {
    "Air-1": "South West",
    "Air-2": "South East",
    "Air-3": "East North 1",
    "Air-4": "West ring 1",
    "Air-5": "North 1 middle",
    "SF6-1": "East South",
    "SF6-2": "West ring 3",
    "SF6-3": "North 2 middle",
    "SF6-4": "Lake North",
    "SF6-5": "Lake West",
}


class Substations:
    """Each layout returns, for the names of its bays, the buses that they connect to."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        self.net = net

    def bus(self, site: str, name: str, dx: float, dy: float, kv: float = 330) -> int:
        x, y = SITES[site]
        return pp.create_bus(self.net, kv, name=f"{site} {name}", geodata=(x + dx, y + dy), zone=site)

    def breaker(self, first: int, second: int, name: str, closed: bool = True) -> None:
        pp.create_switch(self.net, first, second, "b", closed, "CB", name=name, remote=True)

    def breaker_and_a_half(self, site: str, diameters: list[tuple[str, str]]) -> dict[str, int]:
        bars, bays = (self.bus(site, "bar 1", 0, 2), self.bus(site, "bar 2", 0, -2)), {}
        for number, names in enumerate(diameters, 1):
            dx = 1.6 * (number - (len(diameters) + 1) / 2)
            bays |= {name: self.bus(site, name, dx, dy) for name, dy in zip(names, (0.7, -0.7), strict=True)}
            chain = [bars[0], bays[names[0]], bays[names[1]], bars[1]]
            for place, first, second in zip(("upper", "middle", "lower"), chain, chain[1:], strict=False):
                self.breaker(first, second, f"{site} {number} {place}")
        return bays

    def ring(self, site: str, names: list[str]) -> dict[str, int]:
        angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
        buses = [
            self.bus(site, n, 1.5 * np.cos(a), 1.5 * np.sin(a)) for n, a in zip(names, angles, strict=True)
        ]
        for number, (first, second) in enumerate(zip(buses, buses[1:] + buses[:1], strict=True), 1):
            self.breaker(first, second, f"{site} ring {number}")
        return dict(zip(names, buses, strict=True))

    def double_bus(self, site: str, names: list[str]) -> dict[str, int]:
        bars, bays = (self.bus(site, "bar 1", -0.6, 0), self.bus(site, "bar 2", 0.6, 0)), {}
        self.breaker(*bars, f"{site} coupler")
        for number, name in enumerate(names):
            dx, dy = (-1, 1)[number % 2], 1 - number // 2
            inner, bays[name] = (
                self.bus(site, f"{name} bay", 1.3 * dx, dy),
                self.bus(site, name, 2 * dx, 1.5 * dy),
            )
            self.breaker(inner, bays[name], f"{site} {name}")
            for bar in (0, 1):
                label = f"{site} {name} selector {bar + 1}"
                pp.create_switch(
                    self.net, bars[bar], inner, "b", bar == number % 2, "DS", name=label, remote=False
                )
        return bays

    def single_bus(self, site: str, names: list[str]) -> dict[str, int]:
        bar, bays = self.bus(site, "bar", 0, 0), {}
        for number, name in enumerate(names):
            bays[name] = self.bus(site, name, (-1.2, 1.2)[number % 2], (0.9, -0.9)[number // 2])
            self.breaker(bar, bays[name], f"{site} {name}")
        return bays


def build() -> pp.pandapowerNet:
    net = pp.create_empty_network(name="Mixed fleet (synthetic)", sn_mva=100)
    draw = Substations(net)
    diameters = [("G1", "Lake"), ("G2", "West"), ("G3", "East 1"), ("Grid", "East 2")]
    bays = {
        "North": draw.breaker_and_a_half("North", diameters),
        "West": draw.ring("West", ["Lake", "North", "T2", "South", "T1"]),
        "East": draw.double_bus("East", ["North 1", "North 2", "South", "Link", "T1", "T2"]),
        "South": draw.single_bus("South", ["West", "East", "T1", "T2"]),
        "Lake": draw.single_bus("Lake", ["Hydro", "North", "T1", "West"]),
    }
    for number, (start, end, km) in enumerate(LINES):
        circuit = f" {LINES[: number + 1].count((start, end, km))}" * (LINES.count((start, end, km)) > 1)
        ends = bays[start][end + circuit], bays[end][start + circuit]
        line = pp.create_line_from_parameters(
            net, *ends, km, 0.04, 0.32, 11, 1.1, name=f"{start}-{end}{circuit}", type="ol"
        )
        for site, bus in zip((start, end), ends, strict=True):
            pp.create_switch(
                net, bus, line, "l", type="DS", name=f"{site} line {line} disconnector", remote=False
            )
    _supply_loads(net, draw, bays)
    pp.create_ext_grid(net, bays["North"]["Grid"], 1.03, name="Interconnection", min_p_mw=0, max_p_mw=500)
    for site, name, mw in [("North", f"G{n}", 250) for n in (1, 2, 3)] + [("Lake", "Hydro", 120)]:
        limits = {"min_p_mw": 0, "max_p_mw": mw, "min_q_mvar": -0.4 * mw, "max_q_mvar": 0.6 * mw}
        pp.create_gen(
            net, bays[site][name], 0.65 * mw, 1.03, name=f"{site} {name}", sn_mva=mw / 0.85, **limits
        )
    abroad = draw.bus("East", "neighbour", 6, 1, 400)
    pp.create_ext_grid(net, abroad, name="Neighbour")
    reactive = {
        f"{end}_q_{side}_mvar": q for end, q in (("min", -120), ("max", 120)) for side in ("from", "to")
    }
    pp.create_dcline(
        net, abroad, bays["East"]["Link"], 200, 1.5, 0, 1, 1.02, name="Link", max_p_mw=300, **reactive
    )
    return net


def _supply_loads(net: pp.pandapowerNet, draw: Substations, bays: dict[str, dict[str, int]]) -> None:
    for site, (mva, loads) in SUPPLIES.items():
        sections = []
        for number, (name, mw, customers, voll) in enumerate(loads, 1):
            high, low = (
                bays[site][f"T{number}"],
                draw.bus(site, f"110 kV {number}", 3.6 * number - 5.4, -3.2, 110),
            )
            taps = {
                "tap_side": "hv",
                "tap_neutral": 0,
                "tap_pos": 0,
                "tap_min": -8,
                "tap_max": 8,
                "tap_step_percent": 1.25,
            }
            trafo = pp.create_transformer_from_parameters(
                net,
                high,
                low,
                mva,
                330,
                115,
                0.25,
                12,
                100,
                0.1,
                name=f"{site} T{number}",
                tap_changer_type="Ratio",
                **taps,
            )
            pp.create_switch(
                net, high, trafo, "t", type="DS", name=f"{site} T{number} disconnector", remote=False
            )
            pp.create_switch(net, low, trafo, "t", type="CB", name=f"{site} T{number} 110 kV", remote=True)
            pp.create_load(net, low, mw, 0.25 * mw, name=name, customers=customers, voll_per_mwh=voll)
            sections.append(low)
        if len(sections) == 2:
            draw.breaker(*sections, f"{site} 110 kV coupler", closed=site != "East")


def _breakers(net: pp.pandapowerNet) -> list[dict]:
    rng = np.random.default_rng(330)
    published = pd.read_csv(Path(__file__).with_name("published_breakers.csv"))
    published["name"] = published["id"].map(PUBLISHED_AT)
    rows = []
    for name, bus in net.switch.loc[net.switch["type"] == "CB", ["name", "bus"]].to_numpy():
        high_voltage = net.bus.vn_kv[bus] > 110
        row = {"id": f"CB {name}", "element": "switch", "name": name, "substation": net.bus.zone[bus]}
        row |= {
            "cost": 300_000 if high_voltage else 110_000,
            "overhaul_cost": 90_000 if high_voltage else 40_000,
            "failure_cost": 60_000 if high_voltage else 25_000,
        }
        if len(poles := published[published["name"] == name]):
            source = f"Bardyk and Bondarenko 2022, {poles['id'].iloc[0]}"
            rows += [pole | row | {"origin": source} for pole in poles.to_dict("records")]
            continue
        year = int(rng.integers(1984, 2021))
        spent = (2026 - year) / 50
        if high_voltage or year >= 2000:
            row |= {
                "kind": "air_breaker" if year < 2000 else "sf6_breaker",
                "mechanical_wear": round(spent * rng.uniform(0.4, 1.0), 2),
                "switching_wear": round(spent * rng.uniform(0.4, 1.1), 2),
                "pressure_pu": round(rng.uniform(0.9, 1.0), 2),
                "insulation_mohm": round(10_000 * (1 - spent * rng.uniform(0.2, 0.9)), -2),
            }
        rows.append({"kind": "oil_breaker"} | row | {"commissioned": year, "origin": "synthetic"})
    return rows


def fleet(net: pp.pandapowerNet) -> pd.DataFrame:
    rows: list[dict] = []

    def add(
        table: str, names: list[str], kind: str = "component", prefix: str = "", **figures: object
    ) -> None:
        place = {"kind": kind, "element": table, "origin": "synthetic"}
        rows.extend({"id": prefix + name, "name": name} | place | figures for name in names)

    known = {"rate_error_factor": 1.5}
    add(
        "line",
        net.line.name,
        prefix="Line ",
        **known,
        rate_group="lines",
        failure_rate_per_km_year=0.005,
        repair_h=11,
        switching_h=0.75,
    )
    add("gen", net.gen.name, mttf_h=1800, repair_h=50, **known, rate_group="units")
    add("ext_grid", ["Interconnection"], failure_rate_per_year=0.5, repair_h=8)
    bars = [name for name in net.bus.name if " bar" in name]
    add(
        "bus",
        bars,
        failure_rate_per_year=0.008,
        repair_h=6,
        switching_h=0.75,
        rate_error_factor=3,
        rate_group="busbars",
    )
    ageing = {
        "weibull_shape": 2.5,
        "weibull_scale_years": 85,
        "repair_h": 768,
        "switching_h": 0.75,
        "cost": 3_500_000,
        "external_rate_per_year": 0.003,
        "failure_cost": 900_000,
        "rate_error_factor": 2,
        "rate_group": "transformers",
    }
    for name, year in zip(net.trafo.name, (1998, 2011, 1987, 2004, 1983, 1995, 2015), strict=True):
        add("trafo", [name], commissioned=year, **ageing, **({"spare_h": 72} if name == "Lake T1" else {}))
    for name, cycles in (("South T1", 620_000), ("South T2", 180_000)):
        add("trafo", [name], "thyristor_oltc", "OLTC ", cycles=cycles, cycles_per_year=45_000, cost=150_000)
    add("dcline", ["Link"], "hvdc_valve", "Valves ", type="vyborg_old", units=2, cost=4_000_000)
    tower = {"members": "line:2 line:3", "failure_rate_per_year": 0.02, "repair_h": 48, "switching_h": 0.75}
    add("line", ["North-East 1"], "common_mode", "Towers ", **tower)
    rows[-1]["id"] = "Towers North-East"
    table = pd.DataFrame(_breakers(net) + rows)
    first = ["id", "kind", "element", "name", "pole", "origin", "commissioned", "cost"]
    return table[first + [column for column in table if column not in first]]


if __name__ == "__main__":
    grid = build()
    pp.to_json(grid, str(ROOT / "networks" / "mixed_fleet.json"))
    fleet(grid).to_csv(ROOT / "scenarios" / "mixed_fleet" / "fleet.csv", index=False, float_format="%.10g")
