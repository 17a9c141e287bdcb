"""The pilot: a discarded first batch, which sets a run's batch size and its minimum number of samples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridrisk.core.work import SECOND_US
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.runner import Schedule, Watched
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch, Job

# A longer batch overshoots max_minutes and takes more memory; a shorter one is mostly overhead.
_BATCH_US = SECOND_US
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The most work, at a rel_error of 1 %, spent only on single loads and assets. More sharpens them, and slows quick runs.
_MIN_RUN_US = 4 * SECOND_US
_CAP_US = 300 * SECOND_US  # the default cap on a run that does not reach its rel_error
# The pilot's share of what is left of max_minutes. More sizes the run better, and leaves it less time.
_TIME_SHARE = 0.2
_FIRST_NUMBER = 2**40  # the pilot's batches are numbered from here, to get random streams of their own
# A safety factor on the guessed work of a sample, since aimed samples cost more than the plain ones behind the guess.
_CAUTION = 10
_MAX_FORESEEN = 4  # the most by which the pilot's own error, which is rough, may multiply the minimum samples


class Sizes(NamedTuple):
    """The limits on the number of samples for one method. In a sequential run, a sample is a year.

    Attributes:
        fewest: The minimum for any run.
        usual: The minimum if samples are cheap enough.
        pilot: The most in the pilot.
        batch: The most in a batch.
        cap: The most in a run, by default.
    """

    fewest: int
    usual: int
    pilot: int
    batch: int
    cap: int


def sizes_for(settings: SimulationSettings) -> Sizes:
    """Return the sizes for the study's method. Plain samples are quicker than aimed ones, and more are needed."""
    if settings.method == "sequential":
        return Sizes(10, 200, 32, 20_000, 1_000_000)
    if settings.variance_reduction == "none":
        return Sizes(100, 4096, 2**16, 2**19, 2**26)
    return Sizes(100, 4096, 1000, 2**19, 2**23)


def default_cap(sample_us: float, settings: SimulationSettings) -> int:
    """Return the samples after which a run ends if it sets no cap of its own."""
    sizes = sizes_for(settings)
    return int(np.clip(_CAP_US / sample_us, 10 * sizes.fewest, sizes.cap))


def piloted_schedule(
    job: Job,
    workspace: Any,
    watched: Callable[[Tally], Watched] | None,
    settings: SimulationSettings,
    execution: Execution,
    sample_us: float,
    wanted: int = 0,
    sizes: Sizes | None = None,
) -> tuple[Schedule, int]:
    """Run a pilot batch on this workspace, and return the run's schedule and the number of samples in the pilot.

    `sample_us` is a guess at the work of a sample, and `wanted` samples would resolve each load and asset. The minimum
    number of samples is fixed before any that counts is drawn, so that a run cannot end because it has been lucky.
    """
    sizes, cap, tally = sizes or sizes_for(settings), settings.samples or settings.max_samples, Tally()
    has_time = sample_us < _TIME_SHARE * execution.left_s * SECOND_US  # for one sample, at least
    allowance = execution.allowance("drawing a first batch", _BATCH_US, _TIME_SHARE * has_time)
    count = min(sizes.pilot, max((cap or sizes.cap) // 8, 1))
    for part in allowance.slices(count, sizes.batch, item_us=_CAUTION * sample_us):
        before_us, samples = allowance.spent_us, part.stop - part.start
        found = job.run(workspace, Batch(_FIRST_NUMBER + part.start, _FIRST_NUMBER + part.start, samples))
        tally += found if watched else Tally(samples)
        # The few samples that are left of a count are mostly overhead.
        if 2 * samples >= tally.samples or samples * sample_us > _BATCH_US / 8:
            sample_us = max(allowance.spent_us - before_us, 1) / samples
    most, care = cap or default_cap(sample_us, settings), min(0.01 / settings.rel_error, 1)
    least = max(min(max(sizes.usual, wanted * care**2), _MIN_RUN_US * care**0.5 / sample_us), sizes.fewest)
    if watched and tally.samples > 1:
        now = watched(tally)
        if execution.progress:
            execution.progress(0, int(least), now.main.rel_error)
        if np.isfinite(now.rel_error):
            foreseen = tally.samples * (now.rel_error / settings.rel_error) ** 2
            least = np.clip(foreseen / 2, least, _MAX_FORESEEN * least)
    batch = int(np.clip(_BATCH_US / sample_us, 1, sizes.batch))
    return Schedule(
        int(min(least, most)), most, batch, None if settings.samples else settings.rel_error
    ), tally.samples
