"""The tables and columns of a pandapower net: which a study reads, and which cannot change its risk."""

import re
from typing import Any

import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.inventory import Ledger, words
from gridrisk.files.table_header import key_of

_OF_DEMANDS = "customers priority voll_per_mwh sector "
_OF_UNITS = "grid_forming is_unit is_idle follows_weather "
OWN = {  # the columns that gridrisk adds to pandapower's
    **dict.fromkeys(("load", "asymmetric_load", "motor", "ward", "xward", "load_dc"), _OF_DEMANDS),
    **dict.fromkeys(("gen", "sgen"), _OF_UNITS),
    "bus": "implied_breakers area ",
    "switch": "remote fuse_saving success_probability ",
    "storage": "grid_forming round_trip_efficiency_percent ",
    "ext_grid": "is_unit ",
    "line": "has_length is_transformer ",
    "impedance": "is_transformer ",
}
_EVERYWHERE = (
    "name in_service type geo origin_id origin_class cim_id mRID mrid uuid gridrisk_key bus bus_dc scaling "
)
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable "
_UNIT = _LIMITS + "p_mw q_mvar sn_mva reactive_capability_curve profile "
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar "
_WARD = "ps_mw qs_mvar pz_mw qz_mvar "
_LINE = "std_type length_km r_ohm_per_km g_us_per_km max_i_ka df parallel max_loading_percent "
_TAPS = "side neutral min max step_percent step_degree pos changer_type"
_TRAFO = (
    "hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent max_loading_percent id_characteristic_table "
    "tap_dependency_table " + "".join(f"tap_{name} tap2_{name} " for name in _TAPS.split())
)
_CONVERTER = "max_p_mw bus_dc_plus bus_dc_minus control_mode_ac control_value_ac "
_USED = {
    "bus": "vn_kv zone min_vm_pu max_vm_pu ",
    "bus_dc": "vn_kv ",
    "load": "p_mw q_mvar const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent profile ",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "load_dc": "p_dc_mw ",
    "motor": "pn_mech_mw loading_percent cos_phi efficiency_percent ",
    "ward": _WARD,
    "xward": _WARD + "r_ohm x_ohm vm_pu ",
    "shunt": "p_mw q_mvar vn_kv step step_dependency_table ",
    "gen": _UNIT + "vm_pu slack ",
    "sgen": _UNIT,
    "ext_grid": _LIMITS + "vm_pu va_degree ",
    "source_dc": "max_p_mw vm_pu ",
    "storage": _LIMITS + "p_mw q_mvar sn_mva soc_percent min_e_mwh max_e_mwh ",
    "switch": "element et closed z_ohm in_ka ",
    "line": _LINE + "from_bus to_bus x_ohm_per_km c_nf_per_km alpha temperature_degree_celsius ",
    "line_dc": _LINE + "from_bus_dc to_bus_dc ",
    "trafo": _TRAFO + "sn_mva vk_percent vkr_percent shift_degree parallel df leakage_resistance_ratio_hv "
    "leakage_reactance_ratio_hv ",
    "trafo3w": _TRAFO
    + "mv_bus vn_mv_kv shift_mv_degree shift_lv_degree tap_at_star_point "
    + "".join(f"sn_{side}_mva vk_{side}_percent vkr_{side}_percent " for side in ("hv", "mv", "lv")),
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva max_loading_percent ",
    "tcsc": "from_bus to_bus x_l_ohm x_cvar_ohm thyristor_firing_angle_degree ",
    "dcline": "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu min_p_mw max_p_mw min_q_from_mvar "
    "min_q_to_mvar max_q_from_mvar max_q_to_mvar ",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), _CONVERTER),
}
_WITHOUT_EFFECT = words(
    # labels and drawings, of pandapower, SimBench, PowerFactory and MATPOWER
    "std_type zone description number subnet voltLvl substation substat phys_type chr_name for_name pf_name sernum "
    "folder_id pf_converged equipment line_idx section_idx diagram coords x y id index note notes comment "
    # short circuits and unbalance
    "s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min vn_kv xdss_pu rdss_ohm cos_phi "
    "power_station_trafo power_station_unit pg_percent pt_percent oltc xn_ohm k rx generator_type lrc_pu max_ik_ka "
    "kappa current_source cos_phi_n efficiency_n_percent endtemp_degree vector_group mag0_percent mag0_rx "
    "si0_hv_partial sn_mva sn_a_mva sn_b_mva sn_c_mva "
    # optimal power flow, and set points that a study chooses for itself
    "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable min_vm_pu max_vm_pu slack_weight p_disp_mw profile max_step "
    "control_mode_dc control_value_dc control_mode control_value_1 control_value_2 ref_bus r_ohm x_ohm r_dc_ohm "
    "pl_dc_mw length_km p_mw q_mvar "
    # parts of a feature that is named where it is switched on
    "id_q_capability_characteristic curve_style id_characteristic_table set_p_to_mw min_angle_degree max_angle_degree "
    "tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius alpha "
    "reference_temperature_degree_celsius temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity "
    "emissivity r_theta_kelvin_per_mw mc_joule_per_m_k"
)
# Zero-sequence data, and the references and raw values that pandapower's CIM converter keeps.
_PATTERN_WITHOUT_EFFECT = re.compile(
    r"(?:[rxcg]|vkr?|[rx](?:ft|tf)|[gb][ft])0_\w+|terminal\w*|\w+_(?:id|name)(?:_[hml]v)?|origin_\w+|cim_\w+|"
    r"tapchanger_\w+|[A-Z]\w+\.\w+|governorSCD|referencePriority|sVCControlMode"
)
COLUMNS = {
    table: Ledger(words(_EVERYWHERE + used + OWN.get(table, "")), _WITHOUT_EFFECT)
    for table, used in _USED.items()
}
TABLES = Ledger(
    frozenset(COLUMNS) | words("controller protection trafo_characteristic_table svc ssc"),
    words(
        "measurement pwl_cost poly_cost group substation loadcases characteristic output_writer bus_geodata "
        "line_geodata dtypes q_capability_curve_table q_capability_characteristic shunt_characteristic_table "
        "trafo_characteristic_spline shunt_characteristic_spline"
    ),
)


def tables_with_own_column(name: str) -> list[str]:
    """Return the tables of the net in which gridrisk reads a column of this name."""
    return [
        table for table, own in OWN.items() if key_of(name) in map(key_of, own.split()) and name != "area"
    ]


def unaccounted_columns(net: Any) -> list[Note]:
    """Return warnings for the tables and columns that hold data, and that a study neither reads nor knows."""
    tables = {
        name: table
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_", "gridrisk"))
    }
    warnings = TABLES.unaccounted("The net's tables", {name: len(table) for name, table in tables.items()})
    for name in (name for name in tables if name in COLUMNS):
        filled = {
            str(column): int(count)
            for column, count in tables[name].count().items()
            if not _PATTERN_WITHOUT_EFFECT.fullmatch(str(column)) and not str(column).startswith("gridrisk")
        }
        warnings += COLUMNS[name].unaccounted(f"net.{name}'s columns", filled, Code.COLUMN_UNUSED)
    return warnings
