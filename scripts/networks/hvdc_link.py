"""Builds networks/hvdc_link.json: a synthetic load area that depends on a back-to-back HVDC link."""

from pathlib import Path

import pandapower as pp


def build() -> pp.pandapowerNet:
    net = pp.create_empty_network(name="HVDC link (synthetic)")
    sending = pp.create_bus(net, 400, name="Main grid", geodata=(0, 0))
    receiving = pp.create_bus(net, 220, name="Load area", geodata=(1, 0))
    pp.create_ext_grid(net, sending, name="Main grid")
    pp.create_dcline(
        net,
        sending,
        receiving,
        p_mw=360,
        loss_percent=2,
        loss_mw=0,
        vm_from_pu=1,
        vm_to_pu=1,
        max_p_mw=400,
        min_q_from_mvar=-200,
        max_q_from_mvar=200,
        min_q_to_mvar=-200,
        max_q_to_mvar=200,
        name="Link",
    )
    pp.create_gen(net, receiving, p_mw=47.2, min_p_mw=0, max_p_mw=60, slack=True, name="Local plant")
    pp.create_load(net, receiving, p_mw=400, q_mvar=80, name="Load area")
    return net


if __name__ == "__main__":
    pp.to_json(build(), str(Path(__file__).resolve().parents[2] / "networks" / "hvdc_link.json"))
