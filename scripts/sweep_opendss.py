"""Runs OpenDSS feeders, and holds their SAIFI against OpenDSS's own reliability calculation.

Run from the repository's root: python -m scripts.sweep_opendss MASTER.dss ...
OpenDSS is given the script as it stands, so name only files that you trust. It needs an energy meter and a breaker,
which are put at the feeder's head, and it counts only the faults behind that meter. It also counts a fault that comes
while a customer is already off, which is no new interruption. So the last figure of ours has only those elements fail,
and too seldom to overlap. The exit status is 1 if that one differs by more than 2 %.
"""

import sys
from pathlib import Path

import gridrisk as gr
from gridrisk.files.network import load_network
from tests.support.opendss import relcalc

RARER = 1e4


def main() -> int:
    differs = False
    for path in map(Path, sys.argv[1:]):
        result = gr.assess(path, attribution=False)
        net = load_network(path)
        head = result.tables["feeders"].sort_values("customers").feeder.iloc[-1]
        saifi, counted = relcalc(path.absolute(), f"line.{head}")
        assets = net.gridrisk_assets
        rates = ["failure_rate_per_year", "temporary_rate_per_year"]
        assets[rates] = (
            assets[rates].astype(float).mul(assets["id"].str.lower().isin(counted) / RARER, axis=0)
        )
        alike = RARER * gr.assess(net, attribution=False).indices.value["saifi_per_year"]
        differs |= abs(alike / saifi - 1) > 0.02
        ours = result.indices.value
        print(
            f"{path.name}: {len(net.bus)} buses; SAIFI {saifi:.5g} by OpenDSS; {ours['saifi_per_year']:.5g} by ours, "
            f"with SAIDI {ours['saidi_h_per_year']:.4g} h; {alike:.5g} when counted alike ({alike / saifi - 1:+.2%})"
        )
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
