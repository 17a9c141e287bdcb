"""However a run is carried out, it gives the same numbers."""

import os
import signal
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine import runner
from gridrisk.simulation.engine.checkpoint import Checkpoint
from gridrisk.simulation.sampling import sampler as sampling
from tests.support.studies import at_peak

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
SETTINGS = {"sampling": {"rel_error": 0.0003}, "sequential": {"method": "sequential", "samples": 800}}


@pytest.fixture(scope="module")
def study():
    inputs = gather("rbts")
    return lambda **more: gr.assess(inputs.net, fleet=inputs.study.fleet, profile=inputs.profiles, **more)


@pytest.fixture(scope="module")
def unbroken(study):
    return {method: study(**settings) for method, settings in SETTINGS.items()}


def assert_identical(result, expected):
    assert (result.samples, result.stop) == (expected.samples, expected.stop)
    for name in ("indices", "loads", "assets", "events"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name), check_exact=True)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(result.tables[name], table, check_exact=True)


@pytest.mark.parametrize("method", SETTINGS)
def test_two_jobs(study, unbroken, method):
    assert len(unbroken[method].tables["convergence"]) > 3
    assert_identical(study(jobs=2, **SETTINGS[method]), unbroken[method])


def test_another_seed_gives_other_numbers(study, unbroken):
    assert study(seed=2, **SETTINGS["sampling"]).indices.value.ne(unbroken["sampling"].indices.value).all()


def test_a_dask_cluster_gets_the_grid_once_and_gives_the_same(study, unbroken, monkeypatch):
    from distributed import LocalCluster

    sent = []
    monkeypatch.setattr(
        sampling.SamplingJob, "__getstate__", lambda job: sent.append(1) or job.__dict__, raising=False
    )
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster:
        result = study(scheduler=cluster.scheduler_address, **SETTINGS["sampling"])
    assert_identical(result, unbroken["sampling"])
    assert 1 <= len(sent) <= 3 < len(result.tables["convergence"])


def test_a_cluster_that_starts_empty_and_loses_all_its_workers_gives_the_same(study, unbroken):
    from distributed import LocalCluster

    told = []
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL) as cluster:

        def staff_anew(*_):
            told.append(1)
            if len(told) == 2:
                cluster.scale(0)
                cluster.sync(cluster._correct_state)
                cluster.scale(1)

        threading.Timer(1, cluster.scale, [1]).start()
        result = study(scheduler=cluster.scheduler_address, progress=staff_anew, **SETTINGS["sequential"])
    assert len(told) > 2
    assert_identical(result, unbroken["sequential"])


def test_a_batch_that_dask_gives_up_on_is_sent_again(study, unbroken, monkeypatch, tmp_path):
    import dask
    from distributed import LocalCluster

    with_deaths(monkeypatch, tmp_path, 1)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster,
    ):
        result = study(scheduler=cluster.scheduler_address, **SETTINGS["sampling"])
    assert (tmp_path / "5-1").exists()
    assert_identical(result, unbroken["sampling"])


@dataclass(frozen=True)
class DyingJob:
    """Notes each batch that it starts, and kills its process in batch 5, `deaths` times."""

    job: sampling.SamplingJob
    folder: Path
    deaths: int

    def workspace(self):
        return self.job.workspace()

    def run(self, workspace, batch):
        earlier = len(list(self.folder.glob(f"{batch.number}-*")))
        (self.folder / f"{batch.number}-{earlier}").touch()
        if batch.number == 5 and earlier < self.deaths:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return self.job.run(workspace, batch)


def with_deaths(monkeypatch, folder, deaths):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    monkeypatch.setattr(sampling, "run", lambda job, *rest: runner.run(DyingJob(job, folder, deaths), *rest))


def test_a_killed_worker_costs_only_the_batches_under_way(study, unbroken, monkeypatch, tmp_path):
    with_deaths(monkeypatch, tmp_path, 1)
    assert_identical(study(jobs=2, **SETTINGS["sampling"]), unbroken["sampling"])
    repeated = [path.name for path in tmp_path.glob("*-1")]
    assert "5-1" in repeated
    assert len(repeated) <= 3


def interrupted(study, path, **settings):
    calls = []

    def press_ctrl_c(done, *_):
        calls.append(done)
        if np.count_nonzero(calls) == 3:
            raise KeyboardInterrupt

    with pytest.raises(gr.Interrupted) as caught:
        study(checkpoint=path, progress=press_ctrl_c, **settings)
    return caught.value.result


@pytest.mark.parametrize("method", SETTINGS)
def test_a_resumed_run_ends_as_an_unbroken_one(study, unbroken, method, tmp_path):
    path = tmp_path / "state.npz"
    partial = interrupted(study, path, **SETTINGS[method])
    assert partial.partial
    assert partial.samples < unbroken[method].samples
    seen = []
    resumed = study(
        checkpoint=path, resume=True, progress=lambda done, *_: seen.append(done), **SETTINGS[method]
    )
    assert_identical(resumed, unbroken[method])
    assert np.count_nonzero(seen) == len(unbroken[method].tables["convergence"]) - 3
    assert not path.exists()


def test_resuming_refuses_changed_inputs_and_a_damaged_file(study, tmp_path):
    path = tmp_path / "state.npz"
    with pytest.raises(gr.InputError, match="no checkpoint"):
        study(checkpoint=path, resume=True, samples=100)
    interrupted(study, path, **SETTINGS["sampling"])
    with pytest.raises(gr.InputError, match="changed since the checkpoint: grid"):
        study(checkpoint=path, resume=True, rating_factor=1.1, **SETTINGS["sampling"])
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(gr.InputError, match="damaged"):
        study(checkpoint=path, resume=True, **SETTINGS["sampling"])


def test_resuming_with_no_file_named_says_that_it_starts_afresh(study, caplog):
    assert study(resume=True, samples=100).samples == 100
    assert "starts afresh" in caplog.text


def test_a_long_run_saves_checkpoints_as_it_goes(study, monkeypatch, tmp_path):
    saved = []
    monkeypatch.setattr(runner, "CHECKPOINT_EVERY_S", 0)
    monkeypatch.setattr(Checkpoint, "save", lambda self, batches, *_: saved.append(batches))
    study(checkpoint=tmp_path / "state.npz", **SETTINGS["sequential"])
    assert saved == list(range(1, 9))  # the last outlasts the run, until its result is saved


def test_the_sums_do_not_grow_with_the_samples():
    model, sizes = prepare(gather("rbts")).model, []
    for samples in (20_000, 200_000):
        settings = gr.Study().simulation.model_copy(update={"samples": samples})
        tally = sampling.sample(model, settings, runner.Execution()).estimator.sampled
        sizes.append(sum(np.size(sums) for sums in tally.sums.values()))
    assert sizes[0] == sizes[1]


def test_ctrl_c_that_compiled_code_turns_into_another_error_still_gives_a_partial_result(study):
    def press_ctrl_c(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise SystemError("returned a result with an exception set") from error

    # A shell starts its background jobs with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(gr.Interrupted):
            study(progress=press_ctrl_c, **SETTINGS["sequential"])
    finally:
        signal.signal(signal.SIGINT, previous)


def test_answers_remembered_by_one_worker_change_no_digit():
    study, settings = at_peak("rbts"), {"samples": 400_000, "variance_reduction": "none"}
    assert_identical(gr.assess(study, jobs=2, **settings), gr.assess(study, **settings))
