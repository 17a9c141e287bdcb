"""Installs the last commit outside the checkout, from a wheel and from a git URL, and runs the main job.

Usage: python scripts/check_install.py [PYTHON ...]
The runs have an ASCII locale and a folder with a space in its name.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
REFERENCE_MWH = 1298.8


def check(python: str, folder: Path, from_wheel: bool) -> None:
    subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip, target = [programs / "python", "-m", "pip", "-q"], f"git+{ROOT.as_uri()}"
    if from_wheel:
        subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, target], check=True)
        target = str(next(folder.glob("*.whl")))
    subprocess.run([*pip, "install", target], check=True)
    command = [programs / "gridrisk", "run", "rts79", "--jobs", "2", "--out", "out"]
    subprocess.run(command, cwd=folder, env=os.environ | ASCII, check=True, stdout=subprocess.DEVNULL)
    result = json.loads((folder / "out" / "result.json").read_text(encoding="utf-8"))
    eens = result["indices"]["eens_mwh_per_year"]
    source = "wheel" if from_wheel else "git URL"
    print(
        f"Python {result['versions']['python']}, {source}: EENS {eens['value']:.1f} +- {eens['std_error']:.1f} MWh"
    )
    if abs(eens["value"] - REFERENCE_MWH) > 4 * eens["std_error"]:
        sys.exit("That is not the reference value.")


if __name__ == "__main__":
    for interpreter in sys.argv[1:] or [sys.executable]:
        for wheel in (True, False):
            with tempfile.TemporaryDirectory(prefix="gridrisk check ") as scratch:
                check(interpreter, Path(scratch), wheel)
