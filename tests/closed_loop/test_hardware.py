"""Each worker lays out its own chunks, and checkpoints serve any layout. A GPU is mocked by its memory alone."""

import socket
from contextlib import contextmanager

import jax
import numpy as np
import pytest
import stocks

import mse
from assess.backend import devices, programs
from mse.commands import running
from mse.execution import cluster
from mse.execution.backlog import Backlog
from mse.execution.programs import worlds_of
from mse.study.loading import load_study
from mse.study.plan import plan

STUDY = stocks.study({"rate": {"rule": {"form": "constant_rate", "rate": 0.2}}})
BYTES_PER_REPLICATE = 200 * 20 * 6 * 2
"""For its 20 years, 6 ages and 2 gears."""
ROOM_FOR_64 = 4 * 64 * BYTES_PER_REPLICATE
ALONE = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}


@pytest.fixture(scope="module")
def uninterrupted():
    return mse.run(STUDY, replicates=300)


def assert_same(results, reference):
    """The yearly risks and the estimates are sums over replicates, and so show any that is counted twice."""
    for name in ("metrics", "unfished", "biomass", "yearly_risk", "estimates"):
        np.testing.assert_allclose(results.dataset[name], reference.dataset[name], rtol=1e-6, atol=1e-9)


def chunks_in(folder):
    return sorted(tuple(map(int, path.stem.split("-")[1:])) for path in folder.glob("*.npz"))


def test_the_backlog_hands_out_each_replicate_once():
    rng, backlog, seen = np.random.default_rng(0), Backlog(3, 0, 500, 0), np.zeros((3, 500), int)
    for batch, first in zip(rng.integers(3, size=40), rng.integers(500, size=40)):
        for run in backlog.take(batch, range(first, first + 9)):
            seen[batch, run] += 1
    while task := backlog.next_task(rng.choice([1, 5, 64], 3), fullest=rng.random() < 0.5):
        assert task.first == task.wanted[0].start and task.wanted[-1].stop <= task.first + task.chunk
        if rng.random() < 0.3:
            backlog.put_back(task)
            continue
        for run in task.wanted:
            seen[task.batch, run] += 1
    assert (seen == 1).all()


@pytest.mark.long
def test_a_wide_run_is_extended_and_then_resumed_on_a_core(uninterrupted, tmp_path, monkeypatch):
    totals, progress = [], running.progress
    monkeypatch.setattr(running, "progress", lambda label, total=None: totals.append(total) or progress(label, total))
    mse.run(STUDY, replicates=30, width=64, checkpoints=tmp_path)
    extended = mse.run(STUDY, replicates=100, width=64, checkpoints=tmp_path)
    assert extended.summary["resumed_chunks"] == 1 and chunks_in(tmp_path) == [(0, 30), (30, 94), (94, 158)]
    assert totals[1] / totals[0] == 70 / 30
    assert_same(extended, mse.run(STUDY, replicates=100))
    next(tmp_path.glob("*-30-94.npz")).unlink()
    for resumed in (2, 7):
        on_a_core = mse.run(STUDY, replicates=300, checkpoints=tmp_path)
        assert on_a_core.summary["resumed_chunks"] == resumed
        assert_same(on_a_core, uninterrupted)
    assert chunks_in(tmp_path) == [(0, 30), (30, 80), (80, 130), (94, 158), (158, 208), (208, 258), (258, 308)]


@pytest.mark.long
def test_replicates_are_run_again_only_for_trajectories_that_were_not_kept(uninterrupted, tmp_path):
    mse.run(STUDY | {"trajectories": 120}, replicates=300, checkpoints=tmp_path)
    before = set(chunks_in(tmp_path))
    assert_same(mse.run(STUDY, replicates=300, checkpoints=tmp_path), uninterrupted)
    assert set(chunks_in(tmp_path)) - before == {(120, 170), (170, 220)}


@pytest.mark.long
def test_a_gpu_draws_the_worlds_that_a_core_does(monkeypatch):
    truth = plan(load_study(STUDY), ["base"], ["rate"]).scenarios["base"].truth
    on_a_core = jax.tree.leaves(worlds_of(truth, 3, 7, 40))
    np.testing.assert_equal(jax.tree.leaves(worlds_of(truth, 3, 7, 40, threads=3)), on_a_core)
    monkeypatch.setattr(devices, "accelerator_memory", lambda: ROOM_FOR_64)
    for wide, narrow in zip(jax.tree.leaves(worlds_of(truth, 3, 7, 40)), on_a_core, strict=True):
        np.testing.assert_allclose(wide, narrow, rtol=1e-7, atol=1e-12)


@pytest.mark.long
def test_a_dask_worker_takes_the_wide_layout_though_the_client_does_not(uninterrupted, tmp_path):
    distributed = pytest.importorskip("distributed")

    def become_a_gpu(memory, brief):
        from assess.backend import devices, programs

        devices.accelerator_memory, programs.ALWAYS_BRIEF = lambda: memory, brief

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **ALONE) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        client.run(become_a_gpu, ROOM_FOR_64, programs.ALWAYS_BRIEF)
        results = mse.run(STUDY, replicates=300, scheduler=client, checkpoints=tmp_path)
    assert not devices.on_accelerator() and chunks_in(tmp_path) == [(first, first + 64) for first in range(0, 300, 64)]
    assert_same(results, uninterrupted)
    assert mse.run(STUDY, replicates=300, checkpoints=tmp_path).summary["resumed_chunks"] == 5


@contextmanager
def workers_in_threads(monkeypatch):
    """A client with one CPU worker, named 0. Any worker that is added has a GPU."""
    distributed = pytest.importorskip("distributed")

    def memory():
        try:
            return ROOM_FOR_64 if distributed.get_worker().name else None
        except ValueError:
            return None

    monkeypatch.setattr(devices, "accelerator_memory", memory)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **ALONE) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield local, client


@pytest.mark.long
def test_a_gpu_joins_cpu_workers_and_what_it_leaves_is_cut_anew(uninterrupted, tmp_path, monkeypatch):
    """The CPU's first tasks are the client's last until the GPU has joined. One wide task is then sent to the CPU."""
    hand_out, submit, strays = cluster.Cluster._hand_out, cluster.Cluster._submit, []

    def once_both_are_known(self, backlog):
        if backlog.count(0) == 300:
            hand_out(self, backlog)
            local.scale(2)
        elif len(self._capacities) == 2:
            hand_out(self, backlog)

    def astray(self, address, task, *more):
        if task and task.chunk == 64 and not strays:
            strays.append(task)
            address = local.workers[0].address
        submit(self, address, task, *more)

    monkeypatch.setattr(cluster.Cluster, "_hand_out", once_both_are_known)
    monkeypatch.setattr(cluster.Cluster, "_submit", astray)
    with workers_in_threads(monkeypatch) as (local, client):
        results = mse.run(STUDY, replicates=300, scheduler=client, checkpoints=tmp_path)
    assert strays and {end - first for first, end in chunks_in(tmp_path)} == {50, 64}
    assert_same(results, uninterrupted)


@pytest.mark.long
def test_a_worker_that_knows_itself_by_another_address_is_given_work(uninterrupted):
    distributed = pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **ALONE) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        options = {"host": "127.0.0.1", "port": port, "contact_address": f"tcp://localhost:{port}", "nthreads": 1}
        local.worker_spec["named"] = {"cls": distributed.Worker, "options": options | {"dashboard": False}}
        local.scale(1)
        assert_same(mse.run(STUDY, replicates=300, scheduler=client), uninterrupted)
