"""Read the Bonneville Power Administration's outage log of 1999 as it is, and compare hours out with EENS.

    python -m scripts.check_bpa_log PATH/outages.csv [RESULT_FOLDER]

Each line of the log feeds 1 MW alone, with generic rates, so EENS in MWh should be the log's hours of automatic line
outage. The generic rates happen to give nearly that, so one run starts from a tenth of them. The log is not shipped.
"""

import sys

import pandapower as pp
import pandas as pd

import gridrisk as gr

_COLUMNS = {"Out Datetime": "start", "In Datetime": "end", "Name": "asset", "Dispatcher Cause": "cause"}
_KM_PER_MILE, _SHORTEST_KM, _TOLERANCE = 1.609344, 0.1, 0.15


def star_of(lines: pd.DataFrame) -> pp.pandapowerNet:
    """Return a net in which each of these lines, with its name, voltage and length, feeds a load of 1 MW."""
    net = pp.create_empty_network()
    for kv, own in lines.groupby("Voltage(kV)"):
        source, buses = pp.create_bus(net, kv), pp.create_buses(net, len(own), kv)
        pp.create_ext_grid(net, source)
        pp.create_loads(net, buses, 1.0)
        km = (own["Length(miles)"].fillna(0) * _KM_PER_MILE).clip(_SHORTEST_KM).to_numpy()
        pp.create_lines_from_parameters(
            net, [source] * len(own), buses, km, 0.1, 0.4, 9, 5, name=own["Name"].to_numpy(), type="ol"
        )
    return net


def main(path: str, folder: str | None = None) -> int:
    """Print the figures, and return 1 if EENS misses the log's hours by more than the tolerance."""
    log = pd.read_csv(path)
    lines = log[log["LineType"] == "L"]
    start, end = (pd.to_datetime(lines[f"{way} Datetime"], errors="coerce") for way in ("Out", "In"))
    counts = (lines["OutageType"] == "Auto") & (start.dt.year == 1999)
    hours, net = (end - start)[counts].sum() / pd.Timedelta(hours=1), star_of(lines.drop_duplicates("Name"))
    print(f"{len(net.line)} lines; {counts.sum()} automatic outages that began in 1999 lasted {hours:,.0f} h")
    misses = []
    records = {"outage_log": path, "observed_from": "1999-01-01", "where": {"OutageType": "Auto"}}
    length_km = net.line["length_km"].copy()
    for part in (0.1, 1):
        net.line["length_km"] = part * length_km  # generic rates are by the km
        result = gr.assess(net, records=records, reading={"columns": _COLUMNS}, as_of="2000-01-01")
        eens = result.tables["uncertainty"].set_index("index").loc["eens_mwh_per_year"]
        error = result.indices.at["eens_mwh_per_year", "std_error"]
        misses.append(eens["value"] / hours - 1)
        print(
            f"rates times {part}: EENS {eens['value']:,.0f} ± {error:.1f} MWh a year ({misses[-1]:+.1%}); "
            f"90 % range {eens['p05']:,.0f} to {eens['p95']:,.0f}"
        )
    print(*result.warnings, sep="\n")
    if folder:
        result.save(folder)
    return int(max(map(abs, misses)) > _TOLERANCE)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
