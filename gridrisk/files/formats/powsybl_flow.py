"""The flows and limits that pypowsybl itself finds in a file, for checking the conversion."""

from typing import Any

import pandas as pd

from gridrisk.files.formats.iidm_branches import Ratings
from gridrisk.files.formats.iidm_transformers import FRAMES, bare
from gridrisk.files.formats.read_net import ReferenceFlow

_BRANCHES = {
    "lines": ("1", "2"),
    "boundary_lines": ("",),
    FRAMES["trafo"]: ("1", "2"),
    FRAMES["trafo3w"]: tuple("123"),
}
# An island with a larger mismatch is not compared. A wider margin checks more islands, less exactly. Chosen by
# judgement.
_BALANCED_MW = 0.01


def reference_flow(network: Any) -> ReferenceFlow:
    """Return the DC flow of the snapshot, with the loads scaled to balance it and the DC links idle."""
    from pypowsybl import loadflow

    links, units, loads = network.get_hvdc_lines(), network.get_generators(), network.get_loads()
    if len(links):
        network.update_hvdc_lines(id=links.index.tolist(), target_p=[0.0] * len(links))
    settings = loadflow.Parameters(
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_LOAD,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        hvdc_ac_emulation=False,
        provider_parameters={
            "slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS",
            "slackBusPMaxMismatch": "1e-4",
        },
    )
    balanced = [
        part.synchronous_component_num
        for part in loadflow.run_dc(network, settings)
        if part.status == loadflow.ComponentStatus.CONVERGED
        and all(abs(slack.active_power_mismatch) < _BALANCED_MW for slack in part.slack_bus_results)
    ]
    buses = network.get_buses()
    solved = buses.index[buses.synchronous_component.isin(balanced)]
    taken_mw = pd.concat(
        [getattr(network, f"get_{name}")().p for name in ("loads", "generators", "batteries")]
    )
    return ReferenceFlow(
        _branches(network, solved),
        _by_id(taken_mw.dropna()),
        _by_id(loads.p0[loads.connected & (loads.p0 > 0)]),
        _by_id(pd.concat([units.max_p[units.connected], links.max_p[links.connected1 & links.connected2]])),
    )


def _by_id(values: Any) -> Any:
    """Return the values indexed by their ids, without the underscore before a CGMES id."""
    return values.set_axis(pd.Index(bare(values.index.to_series()), name="id"))


def _branches(network: Any, solved: pd.Index) -> pd.DataFrame:
    """Return the absolute DC flow, `mw`, and `rating_mva` by id: a row for each branch, or each of three windings.

    The flow is NaN outside the `solved` buses.
    """
    ratings, level_kv, parts = Ratings(network), network.get_voltage_levels().nominal_v, []
    for name, sides in _BRANCHES.items():
        frame, ends = getattr(network, f"get_{name}")(all_attributes=True), []
        for side in sides if len(frame) else ():
            kv = frame[f"voltage_level{side}_id"].map(level_kv).to_numpy()
            mw = frame[f"p{side}"].abs().where(frame[f"bus{side}_id"].isin(solved))
            ends.append(pd.DataFrame({"mw": mw, "rating_mva": ratings.mva(frame.index, side or "1", kv)}))
        if ends:
            own = pd.concat(ends)
            parts.append(own if len(sides) == 3 else own.groupby(level=0, sort=False).min())
    return _by_id(pd.concat(parts) if parts else pd.DataFrame(columns=["mw", "rating_mva"], dtype=float))
