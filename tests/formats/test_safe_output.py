"""No failure damages a user's results, and no damage gives a wrong one."""

import errno
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pandas as pd
import pytest
import stocks

import assess
import mse
from assess.formats.storage.output import Output
from mse.execution.checkpoints import read_chunk

RATE = {"rate": {"rule": {"form": "constant_rate", "rate": 0.2}}}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".yearclass.lock"}


@pytest.mark.skipif(sys.platform == "win32", reason="sets a POSIX limit")
@pytest.mark.long
def test_a_full_disk_leaves_the_old_results_whole(small_fit, tmp_path):
    assess.fit(stocks.small(seed=1)).save(tmp_path / "out")
    old, code = (
        contents(tmp_path / "out"),
        """
        import resource
        from yearclass.cli import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
        main()
    """,
    )
    result = stocks.python(
        code, "fit", stocks.write_small(tmp_path / "stock"), "--out", tmp_path / "out", "--no-report"
    )
    assert result.returncode == 2 and "cannot be written" in result.stderr and "Traceback" not in result.stderr
    assert contents(tmp_path / "out") == old


@pytest.mark.parametrize("killed", [False, True])
def test_a_swap_that_stops_at_any_point_is_undone(tmp_path, monkeypatch, killed):
    output, replace = Output(tmp_path, "fit"), os.replace
    output.write({"a.csv": "old", "b.csv": "old", "summary.json": "old"})
    old = contents(tmp_path)
    for stop in range(7):
        calls = iter(range(100))

        def failing(*paths, calls=calls, stop=stop):
            if next(calls) == stop:
                raise OSError(errno.EACCES, "in use")
            replace(*paths)

        with monkeypatch.context() as patch, pytest.raises(assess.InputError, match="Nothing was replaced"):
            patch.setattr(os, "replace", failing)
            if killed:
                patch.setattr(Output, "_restore", lambda self: None)
            output.write({"a.csv": "new", "c.csv": "new", "summary.json": "new"})
        seen = {path.name: path.read_text() for path in tmp_path.glob("[a-z]*")}
        assert len(set(seen.values())) <= 1 and ("summary.json" not in seen or len(seen) == 3)
        with output._locked():
            assert contents(tmp_path) == old


@pytest.mark.long
def test_two_writers_never_mix(small_fit, tmp_path):
    small_fit.save(tmp_path / "a", report=False)
    assess.fit(stocks.small(seed=1)).save(tmp_path / "b", report=False)
    code = """
        import sys, time, pathlib, assess
        fit, ready = assess.open_result(sys.argv[1] + "/fit.nc"), pathlib.Path(sys.argv[1]).parent
        (ready / f"{sys.argv[1][-1]}.ready").touch()
        while len(list(ready.glob("*.ready"))) < 2:
            time.sleep(0.01)
        for _ in range(15):
            fit.save(ready / "out", report=False)
    """
    with ThreadPoolExecutor(2) as pool:
        runs, seen = [pool.submit(stocks.python, code, tmp_path / name) for name in "ab"], set()
        while not all(run.done() for run in runs) or not seen:
            with Output(tmp_path / "out", "fit")._locked():
                if (tmp_path / "out" / "summary.json").exists():
                    stored = assess.open_result(tmp_path / "out" / "fit.nc")
                    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == stored.summary
                    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "timeseries.csv"), stored.timeseries)
                    seen.add(stored.objective)
            wait(runs, 0.2)
    assert [run.result().stderr for run in runs] == ["", ""]


def test_the_numbers_are_saved_though_the_report_fails(small_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(type(small_fit), "_report", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        small_fit.save(tmp_path)
    assert assess.open_result(tmp_path / "fit.nc").objective == small_fit.objective


def test_a_damaged_checkpoint_is_never_misread(tmp_path):
    clean = mse.run(stocks.study(RATE), replicates=2, width=2, checkpoints=tmp_path)
    path, rng = next(tmp_path.glob("*.npz")), np.random.default_rng(0)
    whole, expected = path.read_bytes(), read_chunk(path)
    for trial in range(3000):
        damaged, start = bytearray(whole), rng.integers(len(whole))
        damaged[start : start + [1, 1, 20, 10**6][trial % 4]] = rng.bytes(rng.integers(2) + trial % 4 // 2 * 19)
        path.write_bytes(damaged)
        if (found := read_chunk(path)) is not None:
            np.testing.assert_equal(found, expected)
    path.write_bytes(whole[:-30])
    again = mse.run(stocks.study(RATE), replicates=2, width=10**6, checkpoints=tmp_path)
    assert again.summary["resumed_chunks"] == 0 and again.performance.equals(clean.performance)
    np.testing.assert_equal(read_chunk(path), expected)


def test_undoing_a_killed_swap_keeps_what_the_user_wrote_since(tmp_path, monkeypatch):
    Output(tmp_path, "fit").write({"a.csv": "old", "b.csv": "old"})
    real = os.replace

    def killed(source, target):
        if target == tmp_path / "b.csv":
            raise KeyboardInterrupt
        real(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", killed)
        patch.setattr(Output, "_restore", lambda self: None)
        Output(tmp_path, "fit").write({"a.csv": "new", "b.csv": "new"})
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(assess.InputError, match="will not be replaced"):
        Output(tmp_path, "fit").write({"a.csv": "newer", "b.csv": "newer"})
    with pytest.warns(UserWarning, match="from an earlier run"):
        Output(tmp_path, "fit").write({"c.csv": "newer"})
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text() == "mine"
