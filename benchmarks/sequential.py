"""Simulated hours a second on RTS-79: gridrisk with the network, against two peers without one.

Run from the repository's root: python -m benchmarks.sequential
Each peer is installed into an environment of its own, .venv-NAME, unless NAME=PYTHON is given.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from benchmarks.common import prepared, timed_run

PEERS = {"assetra": "assetra==2026.8.12", "veragrid": "VeraGridEngine==6.7.1"}
YEARS, PEER_YEARS = 20_000, 500
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def peer_python(name: str) -> str:
    if given := dict(argument.split("=", 1) for argument in sys.argv[1:]).get(name):
        return given
    python = Path(f".venv-{name}", "Scripts" if os.name == "nt" else "bin", "python")
    venv.create(python.parents[1], with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", PEERS[name]], check=True)
    return str(python)


def main() -> None:
    timed_run(prepared("rts79", method="sequential", samples=20))
    study = prepared("rts79", method="sequential", samples=YEARS)
    result, seconds = timed_run(study)
    grid, net = study.model.grid, study.inputs.net
    rate = YEARS * grid.time.rows / seconds
    print(f"gridrisk: {rate / 1e6:.2f} million h/s")
    print(
        result.indices.loc[["eens_mwh_per_year", "lole_h_per_year", "lolf_per_year"], ["value", "std_error"]]
    )
    units = [
        (float(net[asset.element].max_p_mw[asset.index]), asset.equipment.mttf_h, asset.equipment.repair_h)
        for asset in study.inputs.assets
        if asset.element in ("gen", "sgen", "ext_grid")
    ]
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.json")
        figures = {"units": units, "load_mw": grid.total_demand_mw.tolist(), "years": PEER_YEARS}
        case.write_text(json.dumps(figures), encoding="utf-8")
        for name in PEERS:
            command = [peer_python(name), Path(__file__).with_name("sequential_peers.py"), name, case]
            output = subprocess.run(
                command, env=os.environ | ONE_THREAD, check=True, stdout=subprocess.PIPE, text=True
            )
            found = json.loads(output.stdout.splitlines()[-1])
            peer_rate = PEER_YEARS * grid.time.rows / found["seconds"]
            print(
                f"{name}: {peer_rate / 1e6:.2f} million h/s, EENS {found['mwh']:.0f} MWh; "
                f"gridrisk is {rate / peer_rate:.1f} x"
            )


if __name__ == "__main__":
    main()
