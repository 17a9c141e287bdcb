"""Installs the lowest version of each dependency that pyproject.toml allows, and runs the main job.

Usage: python scripts/check_lowest.py
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REFERENCE_MWH = 1298.8


def check(folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([programs / "python", "-m", "pip", "install", "-q", "uv"], check=True)
    lowest = ["--python", programs / "python", "--resolution", "lowest-direct", "-r", ROOT / "pyproject.toml"]
    subprocess.run(
        [
            programs / "uv",
            "pip",
            "install",
            *lowest,
            "--only-binary",
            ":all:",
            ROOT,
            "--no-binary",
            "gridrisk",
        ],
        check=True,
    )
    for command in (
        ["--help"],
        ["run", "rts79", "--out", "out"],
        ["init", "shipped:rbts", "--out", "new"],
        ["check", "new"],
    ):
        subprocess.run([programs / "gridrisk", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    result = json.loads((folder / "out" / "result.json").read_text(encoding="utf-8"))
    eens = result["indices"]["eens_mwh_per_year"]
    print(f"EENS {eens['value']:.1f} +- {eens['std_error']:.1f} MWh with {result['versions']}")
    if abs(eens["value"] - REFERENCE_MWH) > 4 * eens["std_error"]:
        sys.exit("That is not the reference value.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch))
