"""What the simulation benchmarks share. A time is this process's CPU time, after one warm-up."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from scipy.optimize import linprog

from gridrisk.consequence.dc.solver import availability
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.results.result import Result
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.sampling.draws.plain import Plain
from gridrisk.studies.assessment import assess_prepared
from tests.support.plain_lp import plain_program
from tests.support.studies import at_peak


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> tuple[Any, float]:
    start = clock()
    return work(), clock() - start


def with_peak_mb(work: Callable[[], Any]) -> tuple[Any, float]:
    """The most memory that this whole process held meanwhile."""
    process, done, peak = psutil.Process(), threading.Event(), [0]

    def watch() -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    found = work()
    done.set()
    return found, peak[0] / 1e6


def prepared(source: str, peak: bool = False, **settings: Any) -> Prepared:
    return prepare(gather(at_peak(source) if peak else source, **settings))


def timed_run(study: Prepared, attribution: bool = True) -> tuple[Result, float]:
    """All that `assess` does once the study is read: sampling, indices, and attribution if asked."""
    return timed(lambda: assess_prepared(study, Execution(), attribution))


def random_states(study: Prepared, count: int) -> np.ndarray:
    outages = study.model.outages
    return Plain(outages.process, outages.probability, study.model.grid.time).draw(
        np.random.default_rng(1), count
    )[0]


def linprog_per_state(study: Prepared, states: np.ndarray) -> tuple[np.ndarray, float]:
    """Curtailments, and the seconds per state inside linprog. Building its matrices is not counted."""
    model = study.model
    programs = [
        plain_program(model.grid, availability(model.outages.losses, model.outages.effects_in(state)))
        for state in states
    ]
    curtailments, seconds = timed(lambda: [linprog(**program).fun for program in programs])
    return np.array(curtailments), seconds / len(states)
