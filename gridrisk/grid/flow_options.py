"""The options of power flow that a user has stored on a net, in `user_pf_options`."""

from typing import Any, NamedTuple

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note


class FlowOptions(NamedTuple):
    """The options that are followed, with pandapower's names and defaults."""

    trafo_model: str = "t"
    trafo3w_losses: str = "hv"
    switch_rx_ratio: float = 2.0
    consider_line_temperature: bool = False
    voltage_depend_loads: bool = True
    neglect_open_switch_branches: bool = False


# These choose how a solver gets to its answer, and not the answer.
WITHOUT_EFFECT = frozenset(
    {"algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "tolerance_mva"}
    | {"numba", "lightsim2grid", "recycle", "check_connectivity", "v_debug", "mode", "ac", "only_v_results"}
    | {"copy_constraints_to_ppc", "use_umfpack", "permc_spec", "tdpf_delay_s", "tdpf_update_r_theta"}
)
# What a study does, whatever the net says. Any other value is named, and so is any other option.
FIXED: dict[str, tuple[Any, ...]] = {
    "calculate_voltage_angles": (True, "auto"),
    "trafo_loading": ("current",),
    **dict.fromkeys(("enforce_q_lims", "enforce_p_lims", "run_control"), (True,)),
    **dict.fromkeys(("distributed_slack", "tdpf", "delta", "delta_q"), (False,)),
}
_SEEN_BY_DC = ("calculate_voltage_angles",)


def flow_options(net: Any) -> FlowOptions:
    """Return the net's own options, with the defaults where it has none."""
    given = net.get("user_pf_options") or {}
    return FlowOptions(**{name: given[name] for name in FlowOptions._fields if given.get(name) is not None})


def unfollowed_options(net: Any, is_ac: bool) -> list[Note]:
    """Return a warning on the net's power-flow options that are not followed, or an empty list.

    Those that matter to DC flow are named if `is_ac` is false, and only the others if it is true.
    """
    others = [
        f"{name} = {value!r}"
        for name, value in (net.get("user_pf_options") or {}).items()
        if name not in FlowOptions._fields and name not in WITHOUT_EFFECT
        if (name in _SEEN_BY_DC) != is_ac and value not in FIXED.get(name, ())
    ]
    text = f"net.user_pf_options has {some_of(others)}, which is not followed, so flows may differ from pandapower's."
    return [Note(Code.COLUMN_IGNORED, text)] if others else []
