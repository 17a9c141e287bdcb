"""Runs OpenDSS feeders, and holds their SAIFI against OpenDSS's own reliability calculation.

Run from the repository's root: python -m scripts.sweep_opendss MASTER.dss ...
OpenDSS is given the script as it stands, so name only files that you trust. It needs an energy meter and a breaker,
which are put at the feeder's head. It counts only faults behind that meter, so the same elements fail in the second
figure of ours. The exit status is 1 if that differs by more than 2 % after allowing for faults that overlap.
"""

import sys
from pathlib import Path

import gridrisk as gr
from gridrisk.files.network import load_network
from tests.support.opendss import relcalc

HOURS_PER_YEAR = 8760


def main() -> int:
    differs = False
    for path in map(Path, sys.argv[1:]):
        result = gr.assess(path, attribution=False)
        net = load_network(path)
        head = result.tables["feeders"].sort_values("customers").feeder.iloc[-1]
        saifi, counted = relcalc(path.absolute(), f"line.{head}")
        assets = net.gridrisk_assets
        assets.loc[
            ~assets["id"].str.lower().isin(counted), ["failure_rate_per_year", "temporary_rate_per_year"]
        ] = 0
        same = gr.assess(net, attribution=False).indices.value
        # OpenDSS counts a fault that comes while a customer is already off; that is no new interruption.
        supplied = 1 - same["saidi_h_per_year"] / HOURS_PER_YEAR
        differs |= abs(same["saifi_per_year"] / supplied / saifi - 1) > 0.02
        print(
            f"{path.name}: {len(net.bus)} buses, SAIFI {result.indices.value['saifi_per_year']:.5g}; behind the meter "
            f"{same['saifi_per_year']:.5g}, OpenDSS {saifi:.5g} ({same['saifi_per_year'] / saifi - 1:+.2%}); "
            f"supplied {supplied:.2%} of the time; warnings: {', '.join(sorted({w.code for w in result.warnings}))}"
        )
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
