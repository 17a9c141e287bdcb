"""Builds networks/rbts.json: the Roy Billinton Test System (Billinton et al., IEEE Trans. Power Systems, 1989)."""

import math
from pathlib import Path

import pandapower as pp

KV = 230
OHM_PER_PU = KV**2 / 100
POSITIONS = {1: (0, 3), 2: (2, 3), 3: (0, 2), 4: (2, 2), 5: (1, 1), 6: (1, 0)}
# from, to, r, x, b (per unit on 100 MVA), km, MVA
LINES = [
    (1, 3, 0.0342, 0.18, 0.0212, 75, 85),
    (2, 4, 0.114, 0.6, 0.0704, 250, 71),
    (1, 2, 0.0912, 0.48, 0.0564, 200, 71),
    (3, 4, 0.0228, 0.12, 0.0142, 50, 71),
    (3, 5, 0.0228, 0.12, 0.0142, 50, 71),
    (1, 3, 0.0342, 0.18, 0.0212, 75, 85),
    (2, 4, 0.114, 0.6, 0.0704, 250, 71),
    (4, 5, 0.0228, 0.12, 0.0142, 50, 71),
    (5, 6, 0.0228, 0.12, 0.0142, 50, 71),
]
UNITS_MW = {1: (40, 40, 10, 20), 2: (5, 5, 40, 20, 20, 20, 20)}
REACTIVE_MVAR = {5: (0, 5), 10: (0, 7), 20: (-7, 12), 40: (-15, 17)}
LOADS_MW = {2: 20, 3: 85, 4: 40, 5: 20, 6: 20}


def build() -> pp.pandapowerNet:
    net = pp.create_empty_network(name="RBTS", f_hz=60, sn_mva=100)
    for bus, position in POSITIONS.items():
        pp.create_bus(net, KV, name=f"Bus {bus}", index=bus, geodata=position, min_vm_pu=0.97, max_vm_pu=1.05)
    for number, (start, end, r, x, b, km, mva) in enumerate(LINES, 1):
        c_nf = b / OHM_PER_PU / (2 * math.pi * 60) * 1e9
        per_km = r * OHM_PER_PU / km, x * OHM_PER_PU / km, c_nf / km
        rating_ka = mva / math.sqrt(3) / KV
        pp.create_line_from_parameters(
            net, start, end, km, *per_km, rating_ka, name=f"L{number}", index=number
        )
    units = [(bus, mw) for bus, sizes in UNITS_MW.items() for mw in sizes]
    for number, (bus, mw) in enumerate(units, 1):
        low, high = REACTIVE_MVAR[mw]
        limits = {"min_p_mw": 0, "max_p_mw": mw, "min_q_mvar": low, "max_q_mvar": high}
        pp.create_gen(
            net, bus, mw * 185 / 240, 1.05, name=f"G{number}", index=number, slack=number == 1, **limits
        )
    for bus, mw in LOADS_MW.items():
        pp.create_load(net, bus, mw, mw / 5, name=f"Bus {bus}", index=bus)
    return net


if __name__ == "__main__":
    pp.to_json(build(), str(Path(__file__).resolve().parents[2] / "networks" / "rbts.json"))
