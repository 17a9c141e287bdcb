"""Builds networks/rts79.json from pandapower's `case24_ieee_rts`, with every element's table, index and name.

There, the units that are sgens have their reactive limits mirrored: -60 to 0 Mvar for a U100, beside 0 to 60 for
the same unit as a gen. Under AC flow they could then only absorb.
"""

from pathlib import Path

import pandapower as pp
import pandapower.networks as pn


def build() -> pp.pandapowerNet:
    net = pn.case24_ieee_rts()
    if (net.sgen["min_q_mvar"] + net.sgen["max_q_mvar"] < 0).all():
        net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = (
            0 - net.sgen["max_q_mvar"],
            0 - net.sgen["min_q_mvar"],
        )
    pp.reset_results(net)
    return net


if __name__ == "__main__":
    pp.to_json(build(), str(Path(__file__).resolve().parents[2] / "networks" / "rts79.json"))
