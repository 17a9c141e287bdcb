"""Critical clearing times from ANDES with classical machines, stored as validation cases.

Run from the repository's root: python -m scripts.compare_andes [--andes PYTHON] [CASE ...]
ANDES is under the GPL, and only ever runs in an environment of its own. Without --andes, one is made.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import Any

import pandapower.networks as pn
import pandas as pd
from pandapower.converter.pypower import to_ppc

from gridrisk.settings.stability import StabilitySettings
from tests.support.stability import critical_times

ROOT = Path(__file__).resolve().parent.parent
CASES = {"case9": "andes_9_bus", "case39": "andes_39_bus"}
_ANDES = "andes==2.0.0"
_STEP_S = 1 / 60


def add_andes_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--andes", metavar="PYTHON", help="the Python of an environment that has ANDES")


def machines_of(case: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "tests" / "validation" / CASES[case] / "machines.csv")


def faults_of(case: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "tests" / "validation" / CASES[case] / "expected.csv")[["index", "side"]]


def _devices(net: Any, machines: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """The net in ANDES's terms. Its buses are numbered from 0, and its lines come first among the branches."""
    ppc = to_ppc(net, init="flat")
    sources, classical = {"PV": [], "Slack": []}, []
    for row in machines.to_dict("records"):
        unit, name = net[row["element"]].loc[row["index"]], f"{row['element']}{row['index']}"
        place = {"bus": int(unit["bus"]), "Sn": row["sn_mva"]}
        setpoint = {"idx": name, "v0": unit["vm_pu"], "p0": unit.get("p_mw", 0.0) / net.sn_mva}
        sources["PV" if row["element"] == "gen" else "Slack"].append(place | setpoint)
        figures = {"M": 2 * row["h_s"], "xd1": row["xd_transient_pu"], "D": row["damping_pu"], "ra": 0.0}
        classical.append(place | figures | {"gen": name, "fn": float(net.f_hz)})
    lines = [
        {"idx": number, "bus1": int(start), "bus2": int(end), "r": r, "x": x, "b": b, "tap": tap or 1.0}
        for number, (start, end, r, x, b, _, _, _, tap) in enumerate(ppc["branch"][:, :9].real.tolist())
    ]
    loads = [
        {"bus": int(load.bus), "p0": load.p_mw / net.sn_mva, "q0": load.q_mvar / net.sn_mva}
        for load in net.load.itertuples()
    ]
    buses = [{"idx": int(bus)} for bus in net.bus.index]
    return {"Bus": buses, "Line": lines, "PQ": loads, **sources, "GENCLS": classical}


def ask_andes(python: str | None, case: str, task: str, **more: float) -> dict[str, Any]:
    net, settings = getattr(pn, case)(), StabilitySettings()
    request = {
        "task": task,
        "f_hz": float(net.f_hz),
        "devices": _devices(net, machines_of(case)),
        "faults": [
            {"line": index, "bus": int(net.line.at[index, f"{side}_bus"])}
            for index, side in faults_of(case).itertuples(index=False)
        ],
        "simulated_s": settings.simulated_s,
        "limit_degrees": settings.angle_limit_degrees,
        **more,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if python is None:
            venv.create(folder / "andes", with_pip=True)
            python = str(folder / "andes" / ("Scripts" if sys.platform == "win32" else "bin") / "python")
            subprocess.run([python, "-m", "pip", "install", "--quiet", _ANDES], check=True)
        asked, answer = folder / "request.json", folder / "answer.json"
        asked.write_text(json.dumps(request), encoding="utf-8")
        subprocess.run([python, ROOT / "scripts" / "andes_faults.py", asked, answer], check=True)
        return json.loads(answer.read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_andes_option(parser)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES), help=" or ".join(CASES))
    arguments = parser.parse_args()
    for case in arguments.cases:
        answer = ask_andes(arguments.andes, case, "critical_time_s", step_s=_STEP_S)
        table = faults_of(case).assign(cct_s=answer["values"]).round(5)
        table.to_csv(ROOT / "tests" / "validation" / CASES[case] / "expected.csv", index=False)
        ours = critical_times(getattr(pn, case)(), machines_of(case), table)
        table = table.assign(gridrisk_s=ours, difference_percent=100 * (ours / table["cct_s"] - 1))
        print(f"{case}, against ANDES {answer['version']}\n{table.round(4).to_string(index=False)}")


if __name__ == "__main__":
    main()
