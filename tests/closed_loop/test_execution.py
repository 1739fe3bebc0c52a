"""However the work is split, stopped or resumed, a seed gives one answer."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
import stocks

import mse

pytestmark = pytest.mark.optimised

STUDY = """
years = 12
replicates = 30
[scenarios.base]
stock = "fit/fit.nc"
[procedures]
refit = { rule = { form = "constant_f", f = 0.3 }, estimator = "refit", interval = 2 }
noisy = { rule = { form = "constant_f", f = 0.3 }, estimator = { form = "noisy", sd = 0.2 } }
"""


@pytest.fixture(scope="module")
def study(small_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    small_fit.save(folder / "fit", report=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def one_core(study):
    return mse.run(study, workers=1, replicates=400)


def assert_same(results, reference):
    found = results.dataset["metrics"]
    np.testing.assert_allclose(
        found, reference.dataset["metrics"][:, :, : found.sizes["replicate"]], rtol=1e-3, atol=1e-4
    )


def command(study, out, *more, **environment):
    arguments = [sys.executable, "-m", "yearclass", "mse", str(study), "--out", str(out), "--no-report", *more]
    return subprocess.Popen(
        arguments,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=stocks.ROOT,
    )


def wait_for_chunks(folder, count, alive=lambda: True):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("*.npz"))) < count:
        assert alive() and time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.long
def test_two_cores_agree_exactly(study, one_core):
    assert np.array_equal(mse.run(study, workers=2).dataset["metrics"], one_core.dataset["metrics"][:, :, :30])


@pytest.mark.long
def test_the_wide_path_on_two_devices_agrees(study, one_core, tmp_path):
    process = command(study, tmp_path, "--width", "4", JAX_NUM_CPU_DEVICES="2")
    assert process.wait(timeout=300) == 0, process.communicate()
    assert len(list((tmp_path / "checkpoints").glob("*.npz"))) == 2 * 4
    assert_same(mse.open_results(tmp_path / "results.nc"), one_core)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.long
def test_a_stopped_or_killed_run_resumes(study, one_core, tmp_path, request):
    # A background job ignores SIGINT, and so would its children. They inherit no handler.
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    for chunks, stop in ((12, signal.SIGINT), (24, signal.SIGKILL)):
        process = command(study, tmp_path, "--replicates", "400")
        wait_for_chunks(tmp_path / "checkpoints", chunks, lambda p=process: p.poll() is None)
        process.send_signal(stop)
        error = process.communicate()[1]
        assert stop == signal.SIGKILL or (
            process.returncode == 130 and "to resume" in error and "Traceback" not in error
        )
    assert not (tmp_path / "summary.json").exists()
    results = mse.run(study, replicates=400, checkpoints=tmp_path / "checkpoints")
    assert 24 <= results.summary["resumed_chunks"] < 88
    assert np.array_equal(results.dataset["metrics"], one_core.dataset["metrics"])


@pytest.mark.long
def test_checkpoints_extend_but_never_serve_a_changed_study(study, one_core, tmp_path):
    def run(source=study, **options):
        return mse.run(source, checkpoints=tmp_path, procedures=["refit"], **options)

    assert run(replicates=7).summary["resumed_chunks"] == 0
    next(tmp_path.glob("*.npz")).write_bytes(b"damaged")
    extended = run(replicates=20)
    assert extended.summary["resumed_chunks"] == 1
    assert np.array_equal(extended.dataset["metrics"], one_core.dataset["metrics"][:, :1, :20])
    changed = study.with_name("changed.toml")
    changed.write_text(STUDY.replace("f = 0.3", "f = 0.31"))
    assert (
        run(changed, replicates=5).summary["resumed_chunks"] == run(seed=1, replicates=5).summary["resumed_chunks"] == 0
    )
    for share, resumed in ((0.1, 0), (0.2, 0), (0.1, 1)):
        own = stocks.study({"own": {"rule": lambda view, share=share: share * view.biomass}})
        assert mse.run(own, checkpoints=tmp_path).summary["resumed_chunks"] == resumed


@pytest.mark.long
def test_dask_agrees_though_a_worker_is_killed_midway(study, one_core, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_chunks(tmp_path, 15)
            os.kill(victim, signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL)
            killed_at.append(len(list(tmp_path.glob("*.npz"))))

        killer = threading.Thread(target=kill)
        killer.start()
        results = mse.run(study, replicates=400, scheduler=cluster.scheduler_address, checkpoints=tmp_path)
        killer.join()
        assert killed_at[0] < 88
        assert_same(results, one_core)
        assert_same(mse.run(study, scheduler=client, procedures=["refit", "noisy"], replicates=5), one_core)
