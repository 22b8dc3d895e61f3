"""A real Dask cluster, of separate processes, gives the in-memory answer."""

import os
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import partrec
from partrec._core.distributed import _ChunkedLattice
from partrec.cli import main

ESTIMATORS = {
    "dcart": partrec.dcart,
    "constrained_dcart": partial(partrec.constrained_dcart, lam=6, eta=20),
    "two_step": partrec.two_step,
    "recover": partrec.recover,
}
CHUNKS = (333, 410)  # in step with neither tiles nor windows


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        # A while after each loss, Dask gives up for good on a worker of that name if it
        # is absent just then, as it may be after a later loss or on a busy machine.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        # Its profiler can crash a worker on Python 3.11 (dask/distributed#8163).
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            env={"PYTHONFAULTHANDLER": "1"},  # so that any crash says where
            host="127.0.0.1",
            dashboard_address=None,
            # its health page: any free port
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("cluster")),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    """So that a modest picture makes several tasks for each worker."""
    monkeypatch.setattr("partrec._core.distributed._TASK_CELLS", 2**18)


@pytest.fixture(scope="module")
def y():
    rng = np.random.default_rng(0)
    y = partrec.simulate(
        partrec.random_mosaic((1100, 1700), 20, rng=0), 0.6, rng=rng
    ).astype(np.float32)
    y[300:380, 390:450] = np.nan
    return y


@pytest.fixture(scope="module")
def stored(y, tmp_path_factory):
    return zarr.create_array(
        tmp_path_factory.mktemp("data") / "y.zarr", data=y, chunks=CHUNKS
    )


@pytest.fixture(scope="module")
def in_memory(y):
    return {name: estimator(y) for name, estimator in ESTIMATORS.items()}


def tasks_run(client):
    return sum(
        client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    )


def assert_same(there, here):
    assert isinstance(there.labels, da.Array) and isinstance(there.fitted, da.Array)
    assert there.n_regions == here.n_regions > 1
    np.testing.assert_array_equal(there.labels.compute(), here.labels, strict=True)
    np.testing.assert_array_equal(there.sizes, here.sizes)
    np.testing.assert_array_equal(there.rectangles, here.rectangles)
    np.testing.assert_allclose(there.means, here.means, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["dask", "zarr"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_same_answer(in_memory, client, stored, name, kind):
    before = tasks_run(client)
    there = ESTIMATORS[name](stored if kind == "zarr" else da.from_zarr(stored))
    assert (
        tasks_run(client) > before and os.getpid() not in client.run(os.getpid).values()
    )
    assert_same(there, in_memory[name])


def test_labels_and_fit_go_to_zarr(in_memory, client, stored, tmp_path):
    there = partrec.recover(stored)
    for name in ("labels", "fitted"):
        getattr(there, name).to_zarr(tmp_path / name)
        written = zarr.open_array(tmp_path / name)[:]
        np.testing.assert_allclose(
            written, getattr(in_memory["recover"], name), rtol=0, atol=1e-12
        )


def test_relative_paths_reach_workers_that_started_elsewhere(
    client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    y = partrec.simulate(partrec.scenario(1, 64), 0.3, rng=0)
    assert_same(
        partrec.recover(zarr.create_array("y.zarr", data=y)), here := partrec.recover(y)
    )
    assert main(["recover", "y.zarr", "-o", "labels.zarr"]) == 0
    np.testing.assert_array_equal(zarr.open_array("labels.zarr")[:], here.labels)


def lose_a_worker(monkeypatch, stage, note):
    """The first worker to reach the middle job of `stage` writes its process id to
    `note`, and dies.
    """
    original, caller = _ChunkedLattice.map, os.getpid()

    def map_with_loss(self, function, jobs, workers):
        if f"<function {stage} " not in repr(function):  # which shows through partials
            return original(self, function, jobs, workers)
        assert len(jobs) > 2

        def job(lattice, numbered):
            number, item = numbered
            if number == middle and os.getpid() != caller and not note.exists():
                note.write_text(str(os.getpid()))
                os._exit(1)
            return function(lattice, item)

        middle = len(jobs) // 2
        return original(
            self, job, [(box, (i, item)) for i, (box, item) in enumerate(jobs)], workers
        )

    monkeypatch.setattr(_ChunkedLattice, "map", map_with_loss)


@pytest.mark.parametrize(
    ("name", "kind", "stage"),
    [
        ("dcart", "zarr", "_solve_tile"),
        ("constrained_dcart", "dask", "_finish_tile"),
        ("two_step", "dask", "_solve_tile"),
        ("recover", "zarr", "refine_window"),
    ],
)
def test_worker_lost_midway(
    in_memory, client, stored, monkeypatch, tmp_path, name, kind, stage
):
    client.wait_for_workers(2, timeout=120)
    workers, note = set(client.run(os.getpid).values()), tmp_path / "lost"
    lose_a_worker(monkeypatch, stage, note)
    there = ESTIMATORS[name](stored if kind == "zarr" else da.from_zarr(stored))
    assert_same(there, in_memory[name])
    assert workers - set(client.run(os.getpid).values()) == {int(note.read_text())}
