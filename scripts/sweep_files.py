"""Reads every network file under a folder, and compares it with an independent reading.

Run from the repository's root: python -m scripts.sweep_files FOLDER
MATPOWER cases are compared with their own tables, and the rest with pypowsybl. A folder that holds .xml or .zip files
is one CGMES model. The exit status is 1 if a file crashes, or differs in load, capacity, breakers or a case's flows.
The last table counts the outcomes of the check that every study makes of a converted file.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import savemat

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.core.errors import InputError
from gridrisk.files.formats.matpower_tables import read_case
from gridrisk.files.network import load_network, read_network
from gridrisk.fleet.reference_units import is_unit
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.conversion_check import conversion_differences
from tests.support import oracles

TOLERANCE = 1e-6
MUST_AGREE = ["load", "capacity", "breakers", "branches", "ratings", "flows", "reference", "unexplained"]
FORMATS = {".m": "MATPOWER", ".mat": "MATPOWER", ".raw": "RAW", ".rawx": "RAW", ".uct": "UCTE"}


def models(folder: Path) -> list[tuple[str, Path]]:
    files = sorted(folder.rglob("*"))
    found = [(FORMATS[file.suffix.lower()], file) for file in files if file.suffix.lower() in FORMATS]
    cgmes = dict.fromkeys(file.parent for file in files if file.suffix.lower() in (".xml", ".zip"))
    return found + [("CGMES", model) for model in cgmes]


def with_reference_moved(path: Path) -> object:
    """To the last bus that holds a voltage. None if there is no other."""
    case = read_case(path)
    bus = case["bus"]
    others = np.flatnonzero((bus[:, 1] == 2) & np.isin(bus[:, 0], case["gen"][case["gen"][:, 7] > 0, 0]))
    if not len(others):
        return None
    bus[bus[:, 1] == 3, 1], bus[others[-1], 1] = 2, 3
    with tempfile.TemporaryDirectory() as folder:
        savemat(
            moved := Path(folder, "moved.mat"),
            {"mpc": {n: case[n] for n in ("baseMVA", "bus", "gen", "branch")}},
        )
        return load_network(moved)


def compared(kind: str, path: Path) -> dict[str, object]:
    logging.disable()
    try:
        grid = compile_grid(net := (read := read_network(path)).net).grid
    except InputError as error:
        return {"outcome": "refused", "why": str(error).replace(str(path), "")[:200]}
    if kind == "MATPOWER":
        tables, moved = (
            oracles.matpower_tables(path),
            with_reference_moved(path) if is_unit(net).any() else None,
        )
        return oracles.differences_from_tables(net, tables or read_case(path)) | {
            "outcome": ("read" if tables else "read, own tables")
            + ("" if is_unit(net).any() else ", infeed"),
            "reference": np.nan
            if moved is None
            else float(oracles.failing_units(moved) != oracles.failing_units(net)),
        }
    try:
        network = oracles.powsybl_network(path)
    except Exception:
        return {"outcome": "read, no oracle", "why": f"sheds {DcSolver(grid).intact.lost_mw.sum():g} MW"}
    found = oracles.differences_from_powsybl(net, network)
    if kind == "CGMES" and (net.switch["type"] == "CB").sum() == oracles.breakers_in_text(path) > 0:
        found["breakers"] = 0  # in a model that mixes two kinds of topology, pypowsybl merges some away
    found["line_flows"] = oracles.flow_difference_from_powsybl(net, network)
    differences = conversion_differences(read)
    has_flow = read.reference is not None and read.reference.branches.mw.notna().any()
    found["check"] = (
        "reports a difference" if differences else "agrees" if has_flow else "agrees, with no flow"
    )
    found["why"] = " ".join(note[:160] for note in differences) or None
    if found["shed_mw"] > TOLERANCE:
        cause = oracles.cause_of_shedding(network)
        return found | {"outcome": f"read, sheds: {cause}", "unexplained": float(cause is None)}
    return found | {"outcome": "read"}


def row_of(kind: str, path: Path) -> dict[str, object]:
    try:
        found = compared(kind, path)
    except Exception as error:
        found = {"outcome": "crashed", "why": repr(error)[:150]}
    return {"format": kind, "file": path.name} | found


def main() -> int:
    rows = [row_of(*model) for model in models(Path(sys.argv[1]))]
    found = pd.DataFrame(rows).reindex(
        columns=["format", "file", "outcome", "check", *MUST_AGREE, "line_flows", "shed_mw", "why"]
    )
    differs = (found[MUST_AGREE] > TOLERANCE).any(axis=1)
    is_notable = differs | (found.line_flows > 0.01) | found.why.notna()
    for row in found[is_notable].to_dict("records"):
        figures = [
            f"{name} {value:.3g}"
            for name, value in row.items()
            if isinstance(value, float) and value > TOLERANCE
        ]
        print(
            row["file"],
            row["outcome"],
            *figures,
            row["why"] if isinstance(row["why"], str) else "",
            sep=" | ",
        )
    print(
        found.assign(outcome=found.outcome.mask(differs, "differs"))
        .groupby(["format", "outcome"])
        .size()
        .to_string()
    )
    print(found.groupby(["format", "check"]).size().to_string())
    return int(differs.any() or (found.outcome == "crashed").any())


if __name__ == "__main__":
    sys.exit(main())
