"""Builds the fleet of scenarios/ieee39_stability: a breaker at each of the 92 branch ends of the 39-bus system."""

from itertools import cycle
from pathlib import Path

import numpy as np
import pandapower.networks as pn
import pandas as pd

FLEET = Path(__file__).resolve().parents[2] / "scenarios" / "ieee39_stability" / "fleet.csv"
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv")}
COUNTS = {"sf6_breaker": 26, "air_breaker": 50, "oil_breaker": 16}  # as on the paper's grid
OHM_PER_KM = 0.37
FAULTS_PER_KM_YEAR = 0.0079


def components(net) -> list[dict]:
    """Buses are named from 1, as in the literature."""
    rows = []
    for element, sides in SIDES.items():
        for index, branch in net[element].iterrows():
            start, end = (branch[f"{side}_bus"] + 1 for side in sides)
            row = {"id": f"{element} {start}-{end}", "kind": "component", "element": element, "index": index}
            if element == "line":
                rate = round(
                    FAULTS_PER_KM_YEAR * branch["x_ohm_per_km"] * branch["length_km"] / OHM_PER_KM, 4
                )
                origin = f"RTS-79 rate per km at 230 kV; length assumed from {OHM_PER_KM} ohm per km"
                row |= {"failure_rate_per_year": rate, "repair_h": 11, "origin": origin}
            else:
                row |= {"type": "cigre_transformer", "origin": "catalogue"}
            rows.append(row)
    return rows


def breakers(net) -> list[dict]:
    """The kinds are dealt out at random, so that none is put where it matters most."""
    published = pd.read_csv(Path(__file__).with_name("published_breakers.csv"))
    measured = {kind: cycle(rows.to_dict("records")) for kind, rows in published.groupby("kind")}
    kinds = iter(np.random.default_rng(39).permutation(np.repeat(list(COUNTS), list(COUNTS.values()))))
    rows = []
    for element, sides in SIDES.items():
        for index, branch in net[element].iterrows():
            for side, other in (sides, sides[::-1]):
                if (kind := next(kinds)) in measured:
                    row = dict(next(measured[kind]))
                    row["origin"] = f"Bardyk and Bondarenko 2022, {row['id']} {row.pop('pole')}"
                else:
                    row = {"kind": kind, "commissioned": 1990, "origin": "synthetic"}
                name = f"CB {branch[f'{side}_bus'] + 1}-{branch[f'{other}_bus'] + 1}"
                rows.append(row | {"id": name, "element": element, "index": index, "side": side})
    return rows


if __name__ == "__main__":
    case = pn.case39()
    fleet = pd.DataFrame(components(case) + breakers(case))
    first = ["id", "kind", "element", "index", "side"]
    fleet = fleet[[*first, *fleet.columns.drop([*first, "origin"]), "origin"]]
    fleet.to_csv(FLEET, index=False, float_format="%g", lineterminator="\n")
