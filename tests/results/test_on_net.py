import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from gridrisk import InputError
from gridrisk.tables.network import network_tables
from tests.support.results import bare_result, chain_result


def test_result_tables_survive_json_and_a_power_flow():
    net, result = pn.case14(), chain_result(("007", "=b", "1e3", "d"), buses=3)
    result.to_net(net)
    back = pp.from_json_string(pp.to_json(net))
    pp.runpp(back, numba=False)
    assert back.res_asset_risk["id"].tolist() == ["007", "=b", "1e3", "d"]
    assert back.res_risk.at["eens_mwh_per_year", "value"] == 10
    assert back.res_line_risk.index.equals(net.line.index)
    assert back.res_line_risk["eens_share_mwh_per_year"].dropna().to_dict() == {0: 4 + 2, 1: 3 + 1}
    assert back.res_load_risk["eens_mwh_per_year"].dropna().tolist() == [4, 3, 2, 1]
    bare_result().to_net(net)
    assert "res_line_risk" not in net


def test_another_net_is_refused_and_left_alone():
    net = pp.create_empty_network()
    with pytest.raises(InputError, match="line 0, 1, 2, 3, which the net lacks"):
        chain_result().to_net(net)
    assert "res_risk" not in net


def test_network_tables_place_every_kind_of_element():
    net = pp.create_empty_network()
    for index in (10, 20, 30):
        pp.create_bus(net, 110, index=index, geodata=(index, 1) if index < 30 else None)
    pp.create_line(net, 10, 20, 1, "149-AL1/24-ST1A 110.0", index=7)
    pp.create_switch(net, 20, 7, "l", closed=False)
    pp.create_switch(net, 20, 30, "b")
    pp.create_transformer3w(net, 10, 20, 30, "63/25/38 MVA 110/20/10 kV")
    pp.create_vsc(net, 30, pp.create_bus_dc(net, 150), 0.1, 1, 0.1)
    pp.create_gen(net, 30, 1)
    tables = network_tables(net)
    assert tables["buses"]["bus"].tolist() == [10, 20, 30, 31]
    assert tables["buses"]["x"].equals(pd.Series([10, 20, None, None], dtype=float))
    assert tables["branches"].drop(columns="name").to_numpy().tolist() == [
        ["switch", 1, 20, 30, True],
        ["line", 7, 10, 20, False],
        ["trafo3w", 0, 10, 20, True],
        ["trafo3w", 0, 10, 30, True],
        ["vsc", 0, 30, 31, True],
    ]
    assert tables["connections"][["element", "index", "bus"]].to_numpy().tolist() == [
        ["gen", 0, 30],
        ["switch", 0, 20],
    ]
