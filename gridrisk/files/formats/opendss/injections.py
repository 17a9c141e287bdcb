"""The sources, loads, stores and shunts of a circuit."""

from typing import Any

import numpy as np

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code
from gridrisk.files.formats.opendss.branches import bus_of, number
from gridrisk.files.formats.opendss.circuit import Circuit, Element
from gridrisk.files.formats.read_net import ReadNet


def add_injections(read: ReadNet, circuit: Circuit, bus: dict[str, int]) -> None:
    """Add the circuit's sources, loads, generators, PV systems, stores and shunts to the net."""
    import pandapower

    def common(kind: str, element: Element, view: Any) -> dict[str, Any]:
        is_on = element.is_enabled and not element.open_terminals
        labels = {"name": element.name, "origin_id": f"{kind}.{element.name}"}
        return labels | {"bus": bus[bus_of(view.BusNames[0])], "in_service": is_on}

    def add(create: Any, rows: list[dict[str, Any]]) -> None:
        if rows:
            columns = {name: [row[name] for row in rows] for name in rows[0]}
            create(read.net, columns.pop("bus"), **columns)

    for element, view in circuit.of_class("vsource"):
        own = {"vm_pu": number(view, "pu"), "va_degree": number(view, "angle")}
        pandapower.create_ext_grid(read.net, **common("vsource", element, view), **own)
    loadmult, genmult = (_multiplier(circuit, name) for name in ("loadmult", "genmult"))
    loads = [
        common("load", element, view)
        | _powers(view)
        | {"customers": number(view, "numcust")}
        | {"scaling": loadmult if element.given.get("status", "v")[:1].lower() == "v" else 1.0}
        for element, view in circuit.of_class("load")
    ]
    add(pandapower.create_loads, loads)
    units = [
        common("generator", element, view) | _powers(view) | {"scaling": genmult}
        for element, view in circuit.of_class("generator")
    ]
    units += [
        common("pvsystem", element, view) | {"p_mw": _solar_mw(view), "q_mvar": 0.0, "scaling": 1.0}
        for element, view in circuit.of_class("pvsystem")
    ]
    add(pandapower.create_sgens, units)
    add(
        pandapower.create_storages,
        [common("storage", *each) | _store(each[1]) for each in circuit.of_class("storage")],
    )
    shunts = [
        common(kind, element, view)
        | {"q_mvar": _shunt_mvar(view, read.net.bus.vn_kv[bus[bus_of(view.BusNames[0])]])}
        for kind in ("capacitor", "reactor")
        for element, view in circuit.of_class(kind)
        if len(set(map(bus_of, view.BusNames))) == 1
    ]
    add(pandapower.create_shunts, shunts)
    text = "no numcust, so it counts as one customer, as in OpenDSS."
    unstated = ["numcust" not in element.given for element, _ in circuit.of_class("load")]
    read.warn("load", unstated, Code.CUSTOMERS_MISSING, text)
    text = "a generator or a PV system gives its stated power all year, never fails, and holds up no island."
    read.warn("sgen", read.net.sgen.in_service, Code.SNAPSHOT_UNITS, text)


def _multiplier(circuit: Circuit, name: str) -> float:
    """Return the factor that an option of the script gives, such as `loadmult`; 1 if it is not set."""
    try:
        return float(circuit.options.get(name, 1))
    except ValueError:
        raise InputError(Problem(f"the script's {name} is not a plain number", "Write it as one")) from None


def _powers(view: Any) -> dict[str, float]:
    """Return an element's `p_mw` and `q_mvar`."""
    return {"p_mw": number(view, "kw") / 1e3, "q_mvar": number(view, "kvar") / 1e3}


def _solar_mw(view: Any) -> float:
    """Return a PV system's output in MW at its irradiance, limited by `%pmpp` and by its inverter's rating."""
    share = min(number(view, "irradiance"), number(view, "%pmpp") / 100)
    return min(number(view, "pmpp") * share, number(view, "kva")) / 1e3


def _store(view: Any) -> dict[str, float]:
    """Return the columns of pandapower's `storage` for an OpenDSS storage element."""
    power_mw, energy_mwh = number(view, "kwrated") / 1e3, number(view, "kwhrated") / 1e3
    return {
        "p_mw": 0.0,
        "max_e_mwh": energy_mwh,
        "min_e_mwh": energy_mwh * number(view, "%reserve") / 100,
        "soc_percent": number(view, "%stored"),
        "min_p_mw": -power_mw,
        "max_p_mw": power_mw,
        "round_trip_efficiency_percent": number(view, "%effcharge") * number(view, "%effdischarge") / 100,
    }


def _shunt_mvar(view: Any, kv: float) -> float:
    """Return the Mvar that a shunt absorbs at balanced voltages of `kv` between phases; negative for a capacitor."""
    nodes = np.asarray(view.NodeOrder)
    volts = np.where((nodes >= 1) & (nodes <= 3), np.exp(-2j * np.pi / 3 * nodes), 0) * kv / np.sqrt(3)
    admittance = np.asarray(view.Yprim).view(complex).reshape(len(nodes), len(nodes))
    return float((volts @ (admittance @ volts).conj()).imag)
