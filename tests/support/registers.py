"""A small net and fleet rows, for tests of the inputs."""

import copy
from functools import cache

import pandapower as pp
import pytest

from gridrisk.core.errors import InputError
from gridrisk.fleet.places import clashes
from gridrisk.fleet.stored import read_stored, stored_frame


@cache
def _small_net():
    net = pp.create_empty_network(name="small")
    hv = pp.create_bus(net, 110, name="Grid")
    a, b, c = (pp.create_bus(net, 20, name=name) for name in "ABC")
    pp.create_ext_grid(net, hv, s_sc_max_mva=2000, rx_max=0.1)
    pp.create_transformer(net, hv, a, "25 MVA 110/20 kV", name="T1")
    pp.create_line(net, a, b, 4, "NA2XS2Y 1x95 RM/25 12/20 kV", name="North cable")
    pp.create_line(net, b, c, 10, "48-AL1/8-ST1A 20.0", name="Twin", parallel=2)
    pp.create_line(net, a, c, 7, "48-AL1/8-ST1A 20.0", name="Twin", index=7)
    pp.create_switch(net, a, 0, "l", type="CB", name="Q1")
    pp.create_load(net, b, 2.0, name="Town")
    pp.create_load(net, c, 0.2, name="Farm")
    pp.create_sgen(net, c, 1.0, name="Wind")
    return net


def small_net():
    """110/20 kV: a cable (line 0), a double line (1) and a single line (7) of one name, two loads, an sgen."""
    return copy.deepcopy(_small_net())


def component_row(id="L", **cells):
    place = {"id": id, "kind": "component", "element": "line", "index": 0}
    return place | {"failure_rate_per_year": 0.5, "repair_h": 10} | cells


def written(path, content, encoding="utf-8"):
    path.write_bytes(content.encode(encoding))
    return path


def problems_of(function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    return caught.value.problems


def message_of(function, *arguments, **keywords):
    return "\n".join(map(str, problems_of(function, *arguments, **keywords)))


def assets_on(net):
    """The attached assets, a row each."""
    register = read_stored(net, stored_frame(net))
    if problems := register.problems + clashes(register.assets):
        raise InputError(problems)
    return register.assets
