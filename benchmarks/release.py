"""One study in a process of its own, by a release or by this checkout. Needs git and POSIX."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

FIRST_RELEASE, LATEST_RELEASE = "70af3ab", "0097657"
CHECKOUT = Path(__file__).parents[1]
_PROGRAM = """
import json, pickle, resource, sys, time
import gridrisk as gr
warm_up, (source, settings) = pickle.load(sys.stdin.buffer)
gr.assess(warm_up[0], **warm_up[1])
start = time.process_time()
result = gr.assess(source, **settings)
seconds, peak_mb = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
eens = result.indices.loc["eens_mwh_per_year"]
print(json.dumps([seconds, peak_mb, result.converged, eens["value"], eens["std_error"]]))
"""

Study = tuple[Any, dict[str, Any]]  # the arguments of `assess`


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    converged: bool
    eens_mwh: float
    std_error_mwh: float

    def __str__(self) -> str:
        return (
            f"{self.seconds:.2f} s, {self.peak_mb:,.0f} MB, EENS {self.eens_mwh:,.2f} ± {self.std_error_mwh:,.2f}"
            + ("" if self.converged else ", not converged")
        )


def release(commit: str) -> Path:
    """Return a folder with this commit's files. It is kept between runs, with its compiled code."""
    folder = CHECKOUT / "out" / f"release-{commit}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        unpacked = tempfile.mkdtemp(dir=folder.parent)
        archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True, check=True)
        subprocess.run(["tar", "x", "-C", unpacked], input=archive.stdout, check=True)
        Path(unpacked).rename(folder)
    return folder


def run_by(tree: Path, study: Study, warm_up: Study) -> Run:
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", _PROGRAM],
        input=pickle.dumps((warm_up, study)),
        stdout=subprocess.PIPE,
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"},
        check=True,
    )
    return Run(*json.loads(done.stdout))
