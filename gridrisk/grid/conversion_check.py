"""The differences between a converted network and what pypowsybl finds in the same file."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.iidm_transformers import bare
from gridrisk.files.formats.read_net import ReadNet, ReferenceFlow
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.graph import components
from gridrisk.grid.model import Grid

# A difference is reported if it exceeds both. Tighter values find smaller errors, and give more false alarms. Chosen
# by judgement.
_TOLERANCE, _MIN_MW = 0.01, 0.1
_NO_LIMIT_MW = 1e30  # pypowsybl writes more than this for no limit
_INJECTIONS = ("load", "motor", "gen", "sgen", "ext_grid", "storage", "ward", "xward")


def conversion_differences(read: ReadNet) -> list[Note]:
    """Return a warning for each of flows, ratings, capacities and loads that differ by more than 1 % and 0.1 MW."""
    if (reference := read.reference) is None:
        return []
    try:
        grid = compile_grid(net := read.net).grid
    except InputError:
        return []  # the study says why, when it compiles the net
    branches = grid.branches
    own = _labelled(net, branches).assign(
        mw=np.abs(_flows_mw(net, grid, reference)), rating_mva=branches.rating_mw
    )
    own = own[(branches.table != "switch")]
    is_wire = own["id"].isin(own["id"][np.isinf(branches.susceptance_mw[own.index])])
    theirs = reference.branches[~reference.branches.index.isin(own["id"][is_wire])]
    sources, demands = _labelled(net, grid.sources), _labelled(net, grid.demands)
    limits_mw = reference.capacity_mw[reference.capacity_mw.between(0, _NO_LIMIT_MW, "neither")]
    # The formats give no limit for these, so both programs guess one.
    is_guessed = limits_mw.index.isin(
        pd.concat([_labels(net, table)["id"] for table in ("ward", "xward", "dcline")])
    )
    found = {
        "DC flow": _differing(own, "mw", theirs.mw, 0.0),
        "rating": _differing(own, "rating_mva", theirs.rating_mva, np.nan),
        "capacity": _differing(
            sources.assign(mw=grid.sources.capacity_mw), "mw", limits_mw[~is_guessed], 0.0
        ),
        "load": _differing(demands.assign(mw=grid.demands.p_mw), "mw", reference.load_mw, 0.0),
    }
    return [
        Note(
            Code.CONVERSION_DIFFERS,
            f"The {what} of {some_of(names, most=10)} is not what pypowsybl finds in the same file. Check these "
            "against your own program, since the study uses the first figure.",
        )
        for what, names in found.items()
        if names
    ]


def _labels(net: Any, table: str) -> pd.DataFrame:
    """Return each element's id in the source file, and the label that a person reads."""
    own = net[table].reindex(columns=["origin_id", "name"]).astype(object)
    labels = [f"{table}:{index} {name!r}" for index, name in own["name"].items()]
    return pd.DataFrame({"id": bare(own.origin_id.fillna("")), "label": labels}, own.index)


def _labelled(net: Any, rows: Any) -> pd.DataFrame:
    """Return a frame with the `id` in the source file and a `label` for each of these `Rows`, by position."""
    tables = {table: _labels(net, table) for table in {"line", *rows.table.tolist()}}
    return (
        pd.concat(tables).reindex(pd.MultiIndex.from_arrays([rows.table, rows.index])).reset_index(drop=True)
    )


def _differing(own: pd.DataFrame, column: str, theirs: pd.Series, if_absent: float) -> list[str]:
    """Return a label with both values for each element that differs from pypowsybl's, the largest difference first.

    A transformer's windings are paired by size. An element that `own` lacks has the value `if_absent`.
    """

    def ranked(frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.sort_values(column, kind="stable")
        return frame.assign(rank=frame.groupby("id").cumcount())

    both = ranked(theirs.rename(column).reset_index()).merge(
        ranked(own), "left", ["id", "rank"], suffixes=("", "_own")
    )
    expected, found = both[column].astype(float), both[f"{column}_own"].astype(float).fillna(if_absent)
    both = both.assign(
        gap=(found - expected).abs(), expected=expected, found=found, label=both.label.fillna(both["id"])
    )
    both = both[both.gap > np.maximum(_TOLERANCE * expected, _MIN_MW)].sort_values("gap", ascending=False)
    return [
        f"{row.label} ({row.found:.5g} for {row.expected:.5g} MW)"
        for row in both.drop_duplicates("id").itertuples()
    ]


def _flows_mw(net: Any, grid: Grid, reference: ReferenceFlow) -> Floats:
    """Return each branch's DC flow, when every element takes or gives what it does in pypowsybl's."""
    branches = grid.branches
    is_wire = branches.closed & np.isinf(branches.susceptance_mw)
    node = components(len(grid.nodes), branches.from_node[is_wire], branches.to_node[is_wire])
    given_mw = np.zeros(len(grid.nodes))
    for table in _INJECTIONS:
        own = net[table][net[table].in_service.astype(bool)]
        taken_mw = _labels(net, table)["id"][own.index].map(reference.taken_mw).astype(float)
        taken_mw = taken_mw.fillna(own.get("ps_mw", 0.0))  # a boundary's equivalent is no element there
        np.subtract.at(given_mw, node[net.bus.index.get_indexer(own.bus)], taken_mw.to_numpy(float))
    start, end = node[branches.from_node], node[branches.to_node]
    susceptance_mw = np.where(branches.closed & ~is_wire, branches.susceptance_mw, 0.0)
    # A DC flow takes every node at 1 pu. pypowsybl's base at a star point is the rated voltage, and ours the bus's.
    units = net.trafo3w.loc[branches.index[is_winding := branches.table == "trafo3w"]]
    susceptance_mw[is_winding] *= units.vn_hv_kv.to_numpy(float) / net.bus.vn_kv[units.hv_bus].to_numpy(float)
    rows = np.arange(len(start))
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.append(start, end))), (len(rows), len(node))
    )
    island = components(len(node), start[susceptance_mw != 0], end[susceptance_mw != 0])
    free = np.setdiff1d(np.arange(len(node)), np.unique(island, return_index=True)[1])
    matrix = (incidence.T @ sparse.diags_array(susceptance_mw) @ incidence).tocsc()
    angle_rad = np.zeros(len(node))
    if len(free):
        shifted_mw = given_mw + incidence.T @ (susceptance_mw * branches.shift_rad)
        angle_rad[free] = spsolve(matrix[free][:, free], shifted_mw[free])
    return susceptance_mw * (incidence @ angle_rad - branches.shift_rad)
